import { messageOf, ZygoteError } from '../base/errors.js'
import { OneAtATime } from '../base/one-at-a-time.js'
import { defined } from '../base/params.js'
import type { EventLog } from '../events/event-log.js'
import { worded } from '../events/sentences.js'
import { lookUp, type Found } from '../machines/look-up.js'
import type { Machines } from '../machines/machines.js'
import { parseMac } from '../net/mac.js'
import type { Bmc } from '../site/bmc.js'
import { hostIdentifiers } from '../site/hosts.js'
import type { CurrentSite } from '../site/site.js'
import type { Store } from '../store/store.js'
import { RedfishSystem, type PowerAction, type PowerOutcome } from './redfish.js'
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
  readonly method: 'redfish' | 'wake-on-lan'
}

/** Turns machines on and off: by Redfish if their host has a `bmc`, else by Wake-on-LAN. */
export class Power {
  private readonly perController = new OneAtATime()

  constructor(private readonly deps: PowerOptions) {}

  async change(name: string, asked: PowerRequest): Promise<PowerResult> {
    const { eventLog, site } = this.deps
    const { bmc: shared } = site().settings
    const found = await lookUp(this.deps, name, { unseenMac: true })
    const own = found.host?.bmc
    const who = found.machine ?? found.host?.name ?? name
    const outcome = await (
      own
        ? this.byRedfish(name, found, { ...shared, ...defined(own), url: own.url }, asked)
        : this.byWake(name, found, asked)
    ).catch((error: unknown) => {
      if (own) eventLog.record(who, { type: 'note', level: 'warn', text: messageOf(error) })
      throw error
    })
    const changed = typeof outcome !== 'string'
    if (changed) eventLog.record(who, outcome)
    const message = changed ? worded(outcome).message : outcome
    return { machine: name, method: own ? 'redfish' : 'wake-on-lan', changed, message }
  }

  private byRedfish(
    name: string,
    { machine, host }: Found,
    bmc: Bmc,
    { action, netboot }: PowerRequest,
  ): Promise<PowerOutcome> {
    const keys = [...(machine?.keys ?? []), ...(host ? hostIdentifiers(host) : [])]
    const { host: address } = new URL(bmc.url)
    return this.perController.run(address, async () => {
      try {
        const system = await RedfishSystem.find(new RedfishClient(bmc, this.deps.stopping), keys)
        return await system.power(action, netboot)
      } catch (error) {
        throw new ZygoteError(
          `Cannot power ${action} ${name} through the BMC at ${address}: ${messageOf(error).replace(/\.$/, '')}.`,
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
