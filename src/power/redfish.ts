import { setTimeout as delay } from 'node:timers/promises'
import { ZygoteError } from '../base/errors.js'
import { dig, textOf } from '../base/params.js'
import { SECOND } from '../base/time.js'
import type { EventData } from '../events/event.js'
import { nameKey } from '../net/machine-name.js'
import { linkOf, listOf, type RedfishClient, type Resource } from './redfish-client.js'

export type PowerAction = 'on' | 'cycle' | 'off'

/** What was done, or why nothing had to be. */
export type PowerOutcome = EventData<'redfish' | 'wake'> | string

/** Values of ResetType, best first. */
const RESET_TYPES = {
  on: ['On', 'ForceOn', 'PushPowerButton'],
  cycle: ['ForceRestart', 'PowerCycle'],
  off: ['ForceOff', 'GracefulShutdown', 'PushPowerButton'],
} as const

const MOST_SYSTEMS = 64
const OFF_WITHIN_MS = 30 * SECOND
const POLL_MS = 500

/** One ComputerSystem of a controller. */
export class RedfishSystem {
  private constructor(
    private readonly client: RedfishClient,
    private system: Resource,
  ) {}

  /** The system that the URL names, or the only one, or the one with a serial or UUID among `keys`. */
  static async find(client: RedfishClient, keys: readonly string[]): Promise<RedfishSystem> {
    const { pathname } = client.url
    if (/\/Systems\/[^/]+/i.test(pathname)) return new RedfishSystem(client, await client.get(pathname))
    const root = await client.get('/redfish/v1/')
    const { body } = await client.get(linkOf(root.body.Systems) ?? '/redfish/v1/Systems')
    const paths = listOf(body.Members).flatMap((member) => linkOf(member) ?? [])
    const found: Resource[] = []
    for (const path of paths.slice(0, MOST_SYSTEMS)) {
      const system = await client.get(path)
      // Dell keeps the service tag in SKU.
      const names = ['SerialNumber', 'SKU', 'UUID'].flatMap((key) => textOf(system.body[key]) ?? [])
      if (paths.length === 1 || names.some((name) => keys.includes(nameKey(name)))) found.push(system)
    }
    if (found[0] && found.length === 1) return new RedfishSystem(client, found[0])
    throw new ZygoteError(
      paths.length === 0
        ? 'it lists no system'
        : `it has several systems, so end bmc.url with one of ${paths.slice(0, MOST_SYSTEMS).join(', ')}`,
    )
  }

  async power(action: PowerAction, netboot: boolean): Promise<PowerOutcome> {
    if (this.state === 'PoweringOff') await this.untilOff()
    const isOff = this.state === 'Off'
    if (action === 'off' && isOff) return 'It is off already'
    if (action === 'on' && (this.state === 'On' || this.state === 'PoweringOn'))
      return 'It is on already; `zygote power cycle` restarts it'

    const allowed = await this.resetTypes()
    const typeFor = (wanted: PowerAction): string | undefined =>
      RESET_TYPES[wanted].find((type) => allowed.length === 0 || allowed.includes(type))
    const direct = action === 'cycle' && isOff ? 'on' : action
    const steps = (direct === 'cycle' && !typeFor(direct) ? (['off', 'on'] as const) : [direct]).map(typeFor)
    if (steps.includes(undefined))
      throw new ZygoteError(`it allows only these kinds of reset: ${allowed.join(', ')}`)

    const once = netboot && action !== 'off'
    if (once) await this.bootFromNetworkOnce()
    for (const [index, type] of steps.entries()) {
      if (index > 0) await this.untilOff()
      const target =
        textOf(dig(this.reset, 'target')) ??
        `${this.system.path.replace(/\/$/, '')}/Actions/ComputerSystem.Reset`
      this.client.accepted(
        await this.client.send('POST', target, { ResetType: type }),
        `the reset ${type ?? ''}`,
      )
    }
    return { type: 'redfish', action: direct, resets: steps.map(String), netboot: once }
  }

  private get state(): unknown {
    return this.system.body.PowerState
  }

  private get reset(): unknown {
    return dig(this.system.body, 'Actions', '#ComputerSystem.Reset')
  }

  /** Empty if the controller does not say. */
  private async resetTypes(): Promise<string[]> {
    const inline = dig(this.reset, 'ResetType@Redfish.AllowableValues')
    const info = textOf(dig(this.reset, '@Redfish.ActionInfo'))
    if (inline !== undefined || info === undefined) return listOf(inline).map(String)
    const parameters = listOf((await this.client.get(info)).body.Parameters)
    const resetType = parameters.find((one) => dig(one, 'Name') === 'ResetType')
    return listOf(dig(resetType, 'AllowableValues')).map(String)
  }

  private async bootFromNetworkOnce(): Promise<void> {
    const { client, system } = this
    const targets = listOf(dig(system.body, 'Boot', 'BootSourceOverrideTarget@Redfish.AllowableValues'))
    const target = targets.includes('UefiHttp') && !targets.includes('Pxe') ? 'UefiHttp' : 'Pxe'
    const change = { Boot: { BootSourceOverrideEnabled: 'Once', BootSourceOverrideTarget: target } }
    const patch = async ({ path, etag }: Resource): ReturnType<RedfishClient['send']> => {
      const answer = await client.send('PATCH', path, change, etag === undefined ? {} : { 'if-match': etag })
      // A weak ETag never matches where it is compared strictly, and a live one may have moved on.
      return answer.status === 412 ? client.send('PATCH', path, change, { 'if-match': '*' }) : answer
    }
    let answer = await patch(system)
    // Some controllers take the change only on the resource that holds their pending settings.
    const pending = linkOf(dig(system.body, '@Redfish.Settings', 'SettingsObject'))
    if ([400, 405].includes(answer.status) && pending !== undefined)
      answer = await patch(await client.get(pending))
    client.accepted(answer, 'the one-time network boot')
  }

  private async untilOff(): Promise<void> {
    for (let waited = 0; waited < OFF_WITHIN_MS; waited += POLL_MS) {
      this.system = await this.client.get(this.system.path)
      if (this.state === 'Off') return
      await delay(POLL_MS)
    }
    throw new ZygoteError('the system did not turn off, so it was not turned on again', 'timeout')
  }
}
