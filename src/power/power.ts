import { messageOf, ZygoteError } from '../base/errors.js'
import { OneAtATime } from '../base/one-at-a-time.js'
import type { EventLog } from '../events/event-log.js'
import { worded } from '../events/sentences.js'
import { describeSource } from '../machines/assignment.js'
import { hostsOf } from '../machines/identity/hosts.js'
import { isHostName } from '../machines/identity/names.js'
import { lookUp, type Found } from '../machines/look-up.js'
import type { Machines } from '../machines/machines.js'
import { parseMac } from '../net/mac.js'
import { nameKey } from '../net/machine-name.js'
import { powerMethod, withDefaults, type Bmc, type PowerMethod } from '../site/bmc.js'
import { hostIdentifiers } from '../site/hosts.js'
import type { CurrentSite } from '../site/site.js'
import type { Store } from '../store/store.js'
import type { Controller, PowerAction, PowerOutcome, PowerState } from './controller.js'
import { IpmiChassis } from './ipmi.js'
import { RedfishSystem } from './redfish.js'
import { RedfishClient } from './redfish-client.js'
import { segmentsFor, wake, type Segment } from './wake.js'

export interface PowerOptions {
  readonly site: CurrentSite
  readonly store: Store
  readonly machines: Machines
  readonly eventLog: EventLog
  readonly segments: () => readonly Segment[]
  readonly stopping: AbortSignal
}

export interface PowerRequest {
  readonly action: PowerAction
  /** Boot from the network this once. */
  readonly netboot: boolean
  /** For `cycle`: wake a machine that has no controller, in place of refusing. */
  readonly wake: boolean
}

export interface PowerResult {
  /** False if it was in that state already. */
  readonly changed: boolean
  readonly message: string
  readonly machine: string
  readonly method: PowerMethod
}

export interface PowerStatus {
  readonly machine: string
  readonly method: PowerMethod
  readonly state: PowerState
}

const BOOT_MODES: Readonly<Record<string, Bmc['boot_mode']>> = { efi: 'uefi', bios: 'bios' }

/** Turns machines on and off: through the `bmc` of their host, else by Wake-on-LAN. */
export class Power {
  private readonly perController = new OneAtATime()

  constructor(private readonly deps: PowerOptions) {}

  async change(name: string, asked: PowerRequest): Promise<PowerResult> {
    const { eventLog } = this.deps
    const { found, bmc, method } = await this.find(name)
    const who = found.machine ?? found.host?.name ?? name
    const modes = { configured: bmc?.boot_mode, seen: BOOT_MODES[found.machine?.facts.platform ?? ''] }
    const outcome = bmc
      ? await this.through(bmc, found, `power ${asked.action} ${name}`, (controller) =>
          controller.power(asked.action, asked.netboot ? modes : undefined),
        ).catch((error: unknown) => {
          eventLog.record(who, { type: 'note', level: 'warn', text: messageOf(error) })
          throw error
        })
      : await this.byWake(name, found, asked)
    const changed = typeof outcome !== 'string'
    if (changed) eventLog.record(who, outcome)
    return { machine: name, method, changed, message: changed ? worded(outcome).message : outcome }
  }

  async status(name: string): Promise<PowerStatus> {
    const { found, bmc, method } = await this.find(name)
    const state =
      bmc && (await this.through(bmc, found, `read the power of ${name}`, (controller) => controller.state()))
    return { machine: name, method, state: state ?? 'unknown' }
  }

  private async find(name: string): Promise<{ found: Found; bmc: Bmc | undefined; method: PowerMethod }> {
    const { hosts, settings } = this.deps.site()
    const shared = settings.bmc
    const found = await lookUp(this.deps, name, { unseenMac: true })
    // An adapter that has been moved takes one host's MAC to another's serial, and the wrong BMC stops another machine.
    const fitting =
      found.machine && !isHostName(nameKey(name), found.host) ? hostsOf(hosts, found.machine) : []
    if (fitting.length > 1 && fitting.some(({ bmc }) => bmc))
      throw new ZygoteError(
        `${name} fits both ${fitting.map((host) => describeSource('host', host)).join(' and ')}, so Zygote cannot tell which BMC is its own. Mend one of them, or give the host's name.`,
        'conflict',
      )
    const own = found.host?.bmc
    return { found, bmc: own && withDefaults(own, shared), method: powerMethod(own, shared) }
  }

  private through<T>(
    bmc: Bmc,
    { machine, host }: Found,
    purpose: string,
    act: (controller: Controller) => Promise<T>,
  ): Promise<T> {
    const { stopping } = this.deps
    const keys = [...(machine?.keys ?? []), ...(host ? hostIdentifiers(host) : [])]
    const { host: address } = new URL(bmc.url)
    return this.perController.run(address, async () => {
      try {
        return await act(
          powerMethod(bmc, {}) === 'ipmi'
            ? new IpmiChassis(bmc, stopping)
            : await RedfishSystem.find(new RedfishClient(bmc, stopping), keys),
        )
      } catch (error) {
        throw new ZygoteError(
          `Cannot ${purpose} through the BMC at ${address}: ${messageOf(error).replace(/\.$/, '')}.`,
          error instanceof ZygoteError && error.refusal === 'timeout' ? 'timeout' : 'upstream',
        )
      }
    })
  }

  private async byWake(name: string, { machine, host }: Found, asked: PowerRequest): Promise<PowerOutcome> {
    const refuse = (why: string): ZygoteError =>
      new ZygoteError(`Cannot power ${asked.action} ${name}: it has no BMC, and ${why}.`, 'conflict')
    if (asked.action === 'off' || (asked.action === 'cycle' && !asked.wake))
      throw refuse('Wake-on-LAN can only turn a machine on. Give its host a "bmc" in config/zygote.yml')
    const macs = [
      ...new Set([...(machine?.macs ?? []), ...(host?.mac ?? []), ...[parseMac(name) ?? []].flat()]),
    ]
    if (macs.length === 0) throw refuse('no MAC is known for Wake-on-LAN. Give its host a "mac"')
    const segments = segmentsFor(this.deps.segments(), machine?.ip ?? host?.ip)
    if (segments.length === 0)
      throw refuse('Wake-on-LAN is sent only on served interfaces. Start Zygote with --interface')

    const results = await Promise.allSettled(segments.map((segment) => wake(macs, segment)))
    const sent = segments.filter((_, index) => results[index]?.status === 'fulfilled')
    const failure = results.find((result) => result.status === 'rejected')
    if (sent.length === 0) throw refuse(`Wake-on-LAN could not be sent (${messageOf(failure?.reason)})`)
    return { type: 'wake', macs, networks: sent.map((one) => one.name) }
  }
}
