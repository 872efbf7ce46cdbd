import { DAY, type Clock } from '../base/time.js'
import { afterFailedLoader, rememberLoaderState, type FailedLoaderOptions } from '../boot/failed-loaders.js'
import { Handoffs } from '../boot/next-file.js'
import type { EventData } from '../events/event.js'
import { onSubnet } from '../machines/assignment.js'
import type { Machines } from '../machines/machines.js'
import { ANY, formatIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Machine } from '../store/records.js'
import type { Store } from '../store/store.js'
import type { Switches } from '../switches/switches.js'
import type { BootAnswer } from './boot-answer.js'
import {
  decide,
  notForUs,
  type DecideOptions,
  type Decision,
  type DhcpRequest,
  type Reason,
  type Sender,
} from './decide.js'
import { Leasing, type LeaseStore, type Offer, type RequestState } from './leasing.js'
import { addressOption, OPTION, PORT, TYPE, typeOf, type Message } from './message.js'
import { buildNak, buildReply } from './reply.js'
import { isInstalledSystem, laterFacts, platformOf } from './switch-answer.js'

/** What to send, and why. */
export interface Answer {
  readonly reply?: Message
  readonly reason: Reason
  /** BOOTP's one reply is both the offer and the lease. */
  readonly leased?: EventData
  readonly machine?: Machine
  readonly boot?: BootAnswer | undefined
  /** Another server that this client has chosen. */
  readonly rival?: Ipv4
}

export interface ResponderOptions extends DecideOptions, FailedLoaderOptions {
  readonly store: LeaseStore & Pick<Store, 'jobs' | 'peers' | 'events'>
  readonly machines: Pick<Machines, 'observe' | 'peek' | 'assignmentOf' | 'update'>
  readonly switches: Pick<Switches, 'offer' | 'offered' | 'cameUp'>
  readonly clock: Clock
}

/** A BOOTP client never renews. Once this has passed, only the probe keeps its address from others. */
const BOOTP_LEASE_MS = 30 * DAY

/** Answers one DHCP message, and writes what its decision calls for. Knows nothing of sockets. */
export class Responder {
  readonly leasing: Leasing
  private readonly handoffs: Handoffs

  constructor(private readonly deps: ResponderOptions) {
    this.leasing = new Leasing(deps.store, deps.clock)
    this.handoffs = new Handoffs(deps.clock, deps.store.peers)
  }

  async respond(request: DhcpRequest): Promise<Answer> {
    const reason = notForUs(request)
    if (reason !== undefined) return { reason }
    const decision = await this.decide(request, 'observe')
    const { machine, action, boot } = decision
    // A release or a decline does not say what kind of client sends it.
    const isAsking = action.kind !== 'released' && action.kind !== 'declined'
    if (machine.run?.installing && isAsking && isInstalledSystem(request.client))
      await this.deps.switches.cameUp(machine)
    if (boot?.switch) await this.deps.switches.offered(machine, boot.switch)
    switch (action.kind) {
      case 'offer':
        return offered(decision, await this.leasing.offer(decision, action.wish))
      case 'confirm':
        return this.confirm(decision, action.ip, action.state)
      case 'bootp':
        return this.bootp(decision)
      case 'withdraw':
        await this.leasing.withdrawOffer(decision)
        return { reason: `it is for the server at ${formatIpv4(action.server)}`, rival: action.server }
      case 'released':
      case 'declined': {
        const ip = formatIpv4(action.ip)
        if (!(await this.leasing.giveUp(decision, action.ip, action.kind)))
          return { reason: `${ip} is not its lease` }
        return { machine, reason: { type: action.kind === 'released' ? 'release' : 'decline', ip } }
      }
      default:
        if (action.kind === 'proxy') this.rememberHandoff(decision)
        return withoutLease(decision)
    }
  }

  /** The answer that a DISCOVER would get. With `chainloaded`, as if it came from the loader that we gave out. */
  async peek(request: DhcpRequest, chainloaded?: boolean): Promise<Answer> {
    const reason = notForUs(request)
    if (reason !== undefined) return { reason }
    const decision = await this.decide(request, 'peek', chainloaded)
    if (decision.action.kind !== 'offer') return withoutLease(decision)
    return offered(decision, await this.leasing.peekOffer(decision))
  }

  private async decide(
    request: DhcpRequest,
    see: 'observe' | 'peek',
    chainloaded?: boolean,
  ): Promise<Decision> {
    const { machines } = this.deps
    const { client, role } = request
    const { message, mac, facts } = client
    // Behind a proxy, a REQUEST to the real server is how we learn the address that will fetch our files.
    const asked = message.ciaddr || addressOption(message, OPTION.requestedAddress)
    const ip = role !== 'full' && typeOf(message) !== TYPE.discover ? asked : undefined
    let machine = await machines[see]({
      mac,
      baseMac: client.switch?.baseMac,
      facts,
      ip,
      dhcpUuid: client.uuid,
    })
    let assignment = machines.assignmentOf(machine)
    const platform = platformOf(client, machine, assignment)
    const more = platform && laterFacts(client, machine, platform)
    if (more) {
      machine = await machines[see]({ mac, facts: { ...facts, ...more } })
      assignment = machines.assignmentOf(machine)
    }
    assignment = onSubnet(this.deps.site(), assignment, request.context.network.subnet)
    const { firmware } = client
    const isStarting = firmware !== undefined && typeOf(message) === TYPE.discover
    const learnt = isStarting ? await afterFailedLoader(this.deps, machine, firmware, assignment) : undefined
    if (learnt && see === 'observe') await rememberLoaderState(this.deps, machine, learnt)
    const sender: Sender = { machine, assignment, platform, loaderState: learnt ?? machine }
    return decide(this.deps, request, sender, chainloaded ?? this.handoffs.chainloaded(mac, message.xid))
  }

  private async confirm(decision: Decision, ip: Ipv4, state: RequestState): Promise<Answer> {
    const { client, context, machine, shared } = decision
    const ms = leaseTime(decision)
    const result = await this.leasing.confirm(decision, ip, state, ms)
    if (result.kind !== 'ack') {
      const { reason } = result
      const stranger = shared && state !== 'selecting' && (await this.leasing.leasesOf(decision)).length === 0
      if (result.kind === 'silence' || stranger) return { reason }
      return { machine, reply: buildNak(client, context, reason), reason: { type: 'nak', reason } }
    }
    this.rememberHandoff(decision)
    return {
      machine: await this.deps.machines.observe({ mac: client.mac, ip, facts: {} }),
      reply: buildReply(decision, TYPE.ack, { kind: 'lease', ip, ms }),
      // Renewals would push a machine's last boot out of its history.
      reason: result.renewal ? `Renewed ${formatIpv4(ip)}` : { type: 'lease', ip: formatIpv4(ip), ms },
    }
  }

  /** RFC 1534: the address is bound at once. A client that knows its address asks only for its file. */
  private async bootp(decision: Decision): Promise<Answer> {
    const { client, machine, boot } = decision
    const { ciaddr } = client.message
    if (ciaddr !== ANY) {
      const text = `Answered BOOTP from ${formatIpv4(ciaddr)} with ${boot?.file ?? 'no boot file'}`
      const reason: Reason = { type: 'note', text }
      return { machine, boot, reason, reply: buildReply(decision, TYPE.ack, { kind: 'inform' }) }
    }
    const offer = await this.leasing.offer(decision, undefined)
    if (offer.kind === 'full') return offered(decision, offer)
    const { ip } = offer
    const ms = Math.max(leaseTime(decision), BOOTP_LEASE_MS)
    const result = await this.leasing.confirm(decision, ip, 'selecting', ms)
    if (result.kind !== 'ack') return { reason: result.reason }
    return {
      ...offered(decision, offer),
      machine: await this.deps.machines.observe({ mac: client.mac, ip, facts: {} }),
      leased: { type: 'lease', ip: formatIpv4(ip), ms },
    }
  }

  private rememberHandoff({ client, boot }: Decision): void {
    if (boot?.next) this.handoffs.record(client.mac, client.message.xid, boot.next)
  }
}

function leaseTime({ network, boot }: Decision): number {
  return Math.max(network.settings().lease, boot?.switch?.requires?.leaseMs ?? 0)
}

function offered(decision: Decision, offer: Offer): Answer {
  const { machine, network, boot } = decision
  if (offer.kind === 'full') return { machine, reason: { type: 'pool-full', reason: offer.reason } }
  const { ip, note } = offer
  const reply = buildReply(decision, TYPE.offer, { kind: 'lease', ip, ms: leaseTime(decision) })
  const reason: Reason = { type: 'offer', ip: formatIpv4(ip), network: network.name, note, boot: boot?.offer }
  return { machine, boot, reply, reason }
}

function withoutLease(decision: Decision): Answer {
  const { client, machine, action, role, boot } = decision
  if (action.kind === 'ignore') return { machine, reason: action.reason }
  if (action.kind === 'inform')
    return {
      reply: buildReply(decision, TYPE.ack, { kind: 'inform' }),
      reason: 'Sent the settings that an INFORM asked for',
    }
  const type = typeOf(client.message) === TYPE.discover ? TYPE.offer : TYPE.ack
  const reason: Reason = {
    type: 'proxy-offer',
    port: role === 'pxe' ? PORT.pxe : PORT.server,
    boot: boot?.offer,
  }
  return { machine, boot, reply: buildReply(decision, type, { kind: 'proxy' }), reason }
}
