import { setTimeout as delay } from 'node:timers/promises'
import { ZygoteError } from '../base/errors.js'
import { dig, textOf } from '../base/params.js'
import { SECOND } from '../base/time.js'
import { nameKey } from '../net/machine-name.js'
import {
  ALREADY,
  type Controller,
  type Netboot,
  type PowerAction,
  type PowerOutcome,
  type PowerState,
} from './controller.js'
import { overrideBoot } from './redfish-boot.js'
import { linkOf, listOf, messageKeysOf, type RedfishClient, type Resource } from './redfish-client.js'

/** Values of ResetType, best first. */
const RESET_TYPES = {
  on: ['On', 'ForceOn', 'PushPowerButton'],
  cycle: ['ForceRestart', 'PowerCycle'],
  off: ['ForceOff', 'GracefulShutdown', 'PushPowerButton'],
} as const

const STATES: Readonly<Record<string, PowerState>> = {
  On: 'on',
  PoweringOn: 'on',
  PoweringOff: 'on',
  Paused: 'on',
  Off: 'off',
}

/** HPE's iLO takes no override until the firmware has handed over, and iPXE does not count. */
const DURING_POST = 'UnableToModifyDuringSystemPOST'

const MOST_SYSTEMS = 64
const OFF_WITHIN_MS = 30 * SECOND
const POLL_MS = 500

/** One ComputerSystem of a controller. */
export class RedfishSystem implements Controller {
  private constructor(
    private readonly client: RedfishClient,
    private system: Resource,
  ) {}

  /** The system that the URL names, or the only one, or the one with a serial or UUID among `keys`. */
  static async find(client: RedfishClient, keys: readonly string[]): Promise<RedfishSystem> {
    const { pathname } = client.url
    if (/\/Systems\/[^/]+/i.test(pathname)) return new RedfishSystem(client, await client.get(pathname))
    const root = await client.get('/redfish/v1/').catch((error: unknown) => {
      if (!(error instanceof ZygoteError)) throw error
      const hint = 'If it has only IPMI, set bmc.protocol to ipmi'
      throw new ZygoteError(`${error.message.replace(/\.$/, '')}. ${hint}`, error.refusal)
    })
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

  state(): Promise<PowerState> {
    return Promise.resolve(STATES[String(this.powerState)] ?? 'unknown')
  }

  async power(action: PowerAction, netboot: Netboot | undefined): Promise<PowerOutcome> {
    if (this.powerState === 'PoweringOff') await this.untilOff()
    const isOff = this.powerState === 'Off'
    if (action === (await this.state())) return ALREADY[action]

    const allowed = await this.resetTypes()
    const has = (wanted: PowerAction): string | undefined =>
      RESET_TYPES[wanted].find((type) => allowed.length === 0 || allowed.includes(type))
    const typeFor = (wanted: PowerAction): string => {
      const type = has(wanted)
      if (!type) throw new ZygoteError(`it allows only these kinds of reset: ${allowed.join(', ')}`)
      return type
    }
    const direct = action === 'cycle' && isOff ? 'on' : action
    let resets = (direct === 'cycle' && !has(direct) ? (['off', 'on'] as const) : [direct]).map(typeFor)

    const once = action === 'off' ? undefined : netboot
    const answer = once && (await overrideBoot(this.client, this.system, once))
    const isInPost = answer !== undefined && direct === 'cycle' && messageKeysOf(answer).includes(DURING_POST)
    if (isInPost) resets = [typeFor('off'), typeFor('on')]
    else if (answer) this.client.accepted(answer, 'the one-time network boot')
    for (const [index, type] of resets.entries()) {
      if (index > 0) await this.untilOff()
      if (index > 0 && once && isInPost) await this.overrideWhileOff(once)
      const target =
        textOf(dig(this.reset, 'target')) ??
        `${this.system.path.replace(/\/$/, '')}/Actions/ComputerSystem.Reset`
      this.client.accepted(await this.client.send('POST', target, { ResetType: type }), `the reset ${type}`)
    }
    return { type: 'redfish', action: direct, resets, netboot: once !== undefined }
  }

  private get powerState(): unknown {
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

  /** The controller may need a moment to see that the start-up is over. */
  private async overrideWhileOff(netboot: Netboot): Promise<void> {
    for (let waited = 0; ; waited += POLL_MS) {
      const answer = await overrideBoot(this.client, this.system, netboot)
      if (waited >= OFF_WITHIN_MS || !messageKeysOf(answer).includes(DURING_POST))
        return void this.client.accepted(answer, 'the one-time network boot, and the machine is now off')
      await delay(POLL_MS)
    }
  }

  private async untilOff(): Promise<void> {
    for (let waited = 0; waited < OFF_WITHIN_MS; waited += POLL_MS) {
      this.system = await this.client.get(this.system.path)
      if (this.powerState === 'Off') return
      await delay(POLL_MS)
    }
    throw new ZygoteError('the system did not turn off, so it was not turned on again', 'timeout')
  }
}
