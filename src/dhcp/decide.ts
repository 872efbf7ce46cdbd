import { formatDuration, type Clock } from '../base/time.js'
import { UNASSIGNED, type Assignment } from '../machines/assignment.js'
import { describeFirmware } from '../boot/firmware.js'
import type { Loaders } from '../boot/loaders.js'
import type { Machines } from '../machines/machines.js'
import { Handoffs } from '../boot/next-file.js'
import type { Happening } from '../events/event-log.js'
import type { CurrentSite } from '../site/site.js'
import { ANY, formatIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Machine } from '../store/records.js'
import type { Store } from '../store/store.js'
import type { Platform } from '../switches/platform.js'
import type { Provisioner } from '../switches/provisioner.js'
import { bootAnswer, type BootAnswer, type BootAnswerQuery } from './boot-answer.js'
import type { Client } from './client.js'
import { Leasing, type LeaseQuery, type RequestState } from './leasing.js'
import { addressOption, OPTION, TYPE, typeOf, type Message } from './message.js'
import type { NetworkContext } from './network.js'
import { buildNak, buildReply, type ReplyParts } from './reply.js'
import { laterFacts, platformOf, switchAnswer } from './switch-answer.js'

/** What to send, and why. Only a `happening` goes into a machine's history. */
export interface Decision {
  readonly reply?: Message | undefined
  readonly reason: string
  readonly machine?: Machine
  readonly happening?: Omit<Happening, 'message'> | undefined
  /** Another server that this client has chosen. */
  readonly rival?: Ipv4
}

export interface DhcpRequest {
  readonly client: Client
  readonly context: NetworkContext
  readonly role: BootAnswerQuery['role']
  /** Another server is on this link, so a client that we do not know may be its. */
  readonly shared?: boolean
  /** Decide, but hold no address and record nothing. For a DISCOVER. */
  readonly preview?: boolean
}

export interface DeciderOptions {
  readonly site: CurrentSite
  readonly store: Store
  readonly machines: Machines
  readonly loaders: Loaders
  readonly switches: Provisioner
  readonly clock: Clock
}

interface Case extends DhcpRequest, LeaseQuery {
  readonly machine: Machine
  readonly boot: BootAnswer | undefined
}

/** Decides the answer to one DHCP message. Knows nothing of sockets. */
export class Decider {
  readonly leasing: Leasing
  private readonly handoffs: Handoffs

  constructor(private readonly deps: DeciderOptions) {
    this.leasing = new Leasing(deps.store, deps.clock)
    this.handoffs = new Handoffs(deps.clock, deps.store.peers)
  }

  async decide(request: DhcpRequest): Promise<Decision> {
    const { client, context, role, preview } = request
    const { machines, loaders } = this.deps
    const { message, mac, facts } = client
    const type = typeOf(message)
    if (type === undefined) return { reason: 'it is BOOTP, not DHCP' }
    if (!ANSWERABLE.includes(type)) return { reason: `message type ${type} is not a request` }
    if (role !== 'full' && !client.firmware && !client.switch)
      return { reason: 'it is not booting, and a proxy hands out no addresses' }

    // Behind a proxy, a REQUEST to the real server is how we learn the address that will fetch our files.
    const asked = message.ciaddr || addressOption(message, OPTION.requestedAddress)
    const ip = role !== 'full' && type !== TYPE.discover ? asked : undefined
    const observation = { mac, baseMac: client.switch?.baseMac, facts, ip }
    const machine = await (preview ? machines.peek(observation) : machines.observe(observation))
    const assignment = await machines.assignmentOf(machine)
    const platform = platformOf(client, machine, assignment)
    if (platform) return this.forSwitch(request, type, machine, platform)
    if (client.firmware && (await this.isIgnored(machine, assignment))) {
      const reason = `Ignored ${describeFirmware(client.firmware)}: no host, rule or queue names it, and boot.unknown is ignore`
      return { reason, machine, happening: type === TYPE.discover ? { kind: 'note' } : undefined }
    }
    const boot = bootAnswer({
      client,
      context,
      assignment,
      role,
      loaders,
      site: this.deps.site(),
      handoffs: this.handoffs,
    })
    const known = caseOf(request, machine, assignment, boot)
    return about(machine, role === 'full' ? await this.asServer(known, type) : this.asProxy(known, type))
  }

  private async forSwitch(
    request: DhcpRequest,
    type: number,
    seen: Machine,
    platform: Platform,
  ): Promise<Decision> {
    const { client, context, role, preview = false } = request
    const { machines, switches } = this.deps
    const more = laterFacts(client, seen, platform)
    const observation = { mac: client.mac, facts: { ...client.facts, ...more } }
    const machine = more ? await (preview ? machines.peek(observation) : machines.observe(observation)) : seen
    if (role !== 'full') {
      const reason = `Left this ${platform.title} switch to the address server, because switches take nothing from a proxy`
      return { machine, reason, happening: type === TYPE.discover ? { kind: 'note' } : undefined }
    }

    const isLeaving = type === TYPE.release || type === TYPE.decline
    const offer = isLeaving
      ? undefined
      : await switches.offer({
          client,
          machine,
          platform,
          installing: platform.name === 'onie' || client.switch?.installing === true,
          hasSerial: client.facts.serial !== undefined,
          afresh: client.message.ciaddr === ANY,
          address: context.link.cidr.address,
          url: context.url,
          literalUrl: context.literalUrl,
          preview,
        })
    const boot = offer && switchAnswer(platform, offer)
    const assignment = await machines.assignmentOf(machine)
    return about(machine, await this.asServer(caseOf(request, machine, assignment, boot), type))
  }

  private async isIgnored(machine: Machine, assignment: Assignment): Promise<boolean> {
    const { site, store, machines } = this.deps
    if (site().settings.boot.unknown !== 'ignore' || assignment !== UNASSIGNED) return false
    return (await store.jobs('open', machines.queueKeys(machine, undefined))).length === 0
  }

  private asProxy(known: Case, type: number): Decision {
    const { client, context, role, boot } = known
    const toUs =
      role === 'pxe' || addressOption(client.message, OPTION.serverId) === context.link.cidr.address
    if (type !== TYPE.discover && !(toUs && (type === TYPE.request || type === TYPE.inform)))
      return { reason: 'it is for the address server' }
    if (boot?.trouble) return { reason: boot.reason, happening: { kind: 'refusal', level: 'error' } }
    const reply = this.reply(known, type === TYPE.discover ? TYPE.offer : TYPE.ack, { kind: 'proxy' })
    this.rememberHandoff(known)
    return {
      reply,
      reason: `${role === 'pxe' ? 'Answered on port 4011' : 'Answered as proxy'}${describeBoot(boot)}`,
      happening: { kind: 'offer' },
    }
  }

  private async asServer(known: Case, type: number): Promise<Decision> {
    const { message } = known.client
    const serverId = addressOption(message, OPTION.serverId)
    const requested = addressOption(message, OPTION.requestedAddress)
    if (type === TYPE.discover) return this.discover(known, requested)
    if (serverId !== undefined && serverId !== ANY && !known.network.isOwn(serverId)) {
      if (type === TYPE.request) await this.leasing.withdrawOffer(known)
      return {
        reason: `it is for the server at ${formatIpv4(serverId)}`,
        ...(type === TYPE.request && { rival: serverId }),
      }
    }
    if (type === TYPE.inform) {
      return {
        reply: this.reply(known, TYPE.ack, { kind: 'inform' }),
        reason: 'Sent the settings that an INFORM asked for',
      }
    }
    const ip = type === TYPE.release ? message.ciaddr : (requested ?? message.ciaddr)
    if (ip === ANY) return { reason: 'it names no address' }
    if (type === TYPE.request)
      return this.request(
        known,
        ip,
        message.ciaddr === ip ? 'extending' : serverId ? 'selecting' : 'rebooting',
      )

    if (!(await this.leasing.giveUp(known, ip, type === TYPE.release ? 'released' : 'declined')))
      return { reason: `${formatIpv4(ip)} is not its lease` }
    if (type === TYPE.release) return { reason: `Released ${formatIpv4(ip)}`, happening: { kind: 'release' } }
    return {
      reason: `Declined ${formatIpv4(ip)} because another device uses it; it is in quarantine`,
      happening: { kind: 'refusal', level: 'warn' },
    }
  }

  private async discover(known: Case, wish: Ipv4 | undefined): Promise<Decision> {
    const { boot, network, preview } = known
    const offer = await this.leasing.offer(known, wish, preview)
    if (offer.kind === 'full')
      return { reason: `No offer: ${offer.reason}`, happening: { kind: 'refusal', level: 'error' } }
    return {
      reply: this.reply(known, TYPE.offer, { kind: 'lease', ip: offer.ip, ms: this.leaseTime(known) }),
      reason: `Offered ${formatIpv4(offer.ip)} on ${network.name}${offer.note && ` (${offer.note})`}${describeBoot(boot)}`,
      happening: { kind: 'offer', level: boot?.trouble ? 'error' : undefined },
    }
  }

  private async request(known: Case, ip: Ipv4, state: RequestState): Promise<Decision> {
    const ms = this.leaseTime(known)
    const result = await this.leasing.confirm(known, ip, state, ms)
    if (result.kind !== 'ack') {
      const stranger =
        known.shared && state !== 'selecting' && (await this.leasing.leasesOf(known)).length === 0
      if (result.kind === 'silence' || stranger) return { reason: result.reason }
      const reply = buildNak(known.client, known.context, result.reason)
      return { reply, reason: `Refused its request: ${result.reason}`, happening: { kind: 'refusal' } }
    }
    this.rememberHandoff(known)
    return {
      machine: await this.deps.machines.observe({ mac: known.client.mac, ip, facts: {} }),
      reply: this.reply(known, TYPE.ack, { kind: 'lease', ip, ms }),
      reason: `${result.renewal ? 'Renewed' : 'Leased'} ${formatIpv4(ip)} for ${formatDuration(ms)}`,
      // Renewals would push a machine's last boot out of its history.
      happening: result.renewal ? undefined : { kind: 'lease' },
    }
  }

  private leaseTime({ network, boot }: Case): number {
    return Math.max(network.settings().lease, boot?.switch?.requires?.leaseMs ?? 0)
  }

  private rememberHandoff({ client, boot, preview }: Case): void {
    if (boot?.next && !preview) this.handoffs.record(client.mac, client.message.xid, boot.next)
  }

  private reply(
    { client, context, assignment, boot }: Case,
    type: ReplyParts['type'],
    gives: ReplyParts['gives'],
  ): Message {
    return buildReply({ type, client, context, assignment, boot, gives })
  }
}

// Spelled out, because a spread with added fields costs a tenth of all that a request does.

function caseOf(
  { client, context, role, shared, preview }: DhcpRequest,
  machine: Machine,
  assignment: Assignment,
  boot: BootAnswer | undefined,
): Case {
  return { client, context, role, shared, preview, network: context.network, machine, assignment, boot }
}

function about(known: Machine, { reply, reason, machine = known, happening, rival }: Decision): Decision {
  return { reply, reason, machine, happening, rival }
}

const ANSWERABLE: readonly number[] = [TYPE.discover, TYPE.request, TYPE.decline, TYPE.release, TYPE.inform]

function describeBoot(boot: BootAnswer | undefined): string {
  if (!boot) return ''
  const target = boot.switch ? boot.switch.target : boot.file
  return target === undefined ? `, but ${boot.reason}` : ` with ${target}, to ${boot.reason}`
}
