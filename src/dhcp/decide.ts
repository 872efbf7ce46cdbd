import { describeFirmware } from '../boot/firmware.js'
import type { Loaders } from '../boot/loaders.js'
import type { EventData } from '../events/event.js'
import { UNASSIGNED, type Assignment } from '../machines/assignment.js'
import { claimantOf } from '../machines/identity/claims.js'
import { queueKeys } from '../machines/identity/queue.js'
import { ANY, type Ipv4 } from '../net/ipv4.js'
import type { CurrentSite } from '../site/site.js'
import type { LoaderState, Machine } from '../store/records.js'
import type { Store } from '../store/store.js'
import type { Platform } from '../switches/platform.js'
import type { Switches } from '../switches/switches.js'
import { bootAnswer, type BootAnswer, type BootAnswerQuery } from './boot-answer.js'
import type { Client } from './client.js'
import type { LeaseQuery, RequestState } from './leasing.js'
import { addressOption, OPTION, TYPE, typeOf } from './message.js'
import type { NetworkContext } from './network.js'
import { serverOverride } from './relay.js'
import { switchAnswer } from './switch-answer.js'

export interface DhcpRequest {
  readonly client: Client
  readonly context: NetworkContext
  readonly role: BootAnswerQuery['role']
  /** Another server is on this link, so a client that we do not know may be its. */
  readonly shared?: boolean
}

export interface Sender {
  readonly machine: Machine
  readonly assignment: Assignment
  /** Set if it is to be answered as a switch. */
  readonly platform: Platform | undefined
  /** Newer than the machine's record, if its last loader has just been found to have failed. */
  readonly loaderState: LoaderState
}

/** An event goes into the machine's history, and mere text into the log. */
export type Reason = EventData | string

/** What is to be done about the client's address. */
export type Action =
  | { readonly kind: 'ignore'; readonly reason: Reason }
  | { readonly kind: 'proxy' | 'inform' | 'bootp' }
  | { readonly kind: 'offer'; readonly wish: Ipv4 | undefined }
  | { readonly kind: 'confirm'; readonly ip: Ipv4; readonly state: RequestState }
  | { readonly kind: 'released' | 'declined'; readonly ip: Ipv4 }
  | { readonly kind: 'withdraw'; readonly server: Ipv4 }

export interface Decision extends DhcpRequest, LeaseQuery {
  readonly machine: Machine
  readonly boot: BootAnswer | undefined
  readonly action: Action
}

export interface DecideOptions {
  readonly site: CurrentSite
  readonly store: Pick<Store, 'jobs'>
  readonly loaders: Pick<Loaders, 'choose'>
  readonly switches: Pick<Switches, 'offer'>
}

const ANSWERABLE: readonly number[] = [TYPE.discover, TYPE.request, TYPE.decline, TYPE.release, TYPE.inform]

/** Why a message is not for us, whoever sent it. */
export function notForUs({ client, role }: DhcpRequest): string | undefined {
  const type = typeOf(client.message)
  if (type === undefined) {
    if (role !== 'full') return 'it is BOOTP, which takes nothing from a proxy'
    // A reply from any but its own server makes Windows ask for the PIN.
    return client.vendorClass === 'BITLOCKER' ? "it is for BitLocker's Network Unlock" : undefined
  }
  if (!ANSWERABLE.includes(type)) return `message type ${type} is not a request`
  if (role === 'full' || client.firmware || client.switch) return undefined
  return 'it is not booting, and a proxy hands out no addresses'
}

/** Writes nothing. `chainloaded` says that the client is the loader which we have just given out. */
export async function decide(
  deps: DecideOptions,
  request: DhcpRequest,
  sender: Sender,
  chainloaded: boolean,
): Promise<Decision> {
  const { client, context, role, shared } = request
  const { machine, assignment, platform } = sender
  const site = deps.site()
  const type = typeOf(client.message)
  let boot: BootAnswer | undefined
  let ignored: EventData | undefined
  if (platform && role !== 'full') ignored = { type: 'switch-ignored', platform: platform.title }
  else if (platform) {
    if (type !== TYPE.release && type !== TYPE.decline)
      boot = await switchAnswer(deps.switches, client, context, machine, platform)
  } else if (client.firmware && site.settings.boot.unknown === 'ignore' && (await isUnknown(deps, sender)))
    ignored = { type: 'ignored', firmware: describeFirmware(client.firmware) }
  else if (client.firmware) {
    const { loaders } = deps
    const { loaderState } = sender
    boot = bootAnswer({ client, context, assignment, role, site, loaders, chainloaded, loaderState })
  }

  const action: Action = ignored
    ? {
        kind: 'ignore',
        reason: (type ?? TYPE.discover) === TYPE.discover ? ignored : 'its DISCOVER is ignored too',
      }
    : role === 'full'
      ? asServer(request)
      : asProxy(request, boot)
  // Spelled out, because a spread with added fields costs a tenth of all that a request does.
  return { client, context, role, shared, network: context.network, machine, assignment, boot, action }
}

async function isUnknown({ store, site }: DecideOptions, { machine, assignment }: Sender): Promise<boolean> {
  if (assignment !== UNASSIGNED) return false
  return (await store.jobs('open', queueKeys(claimantOf(machine, site().hosts)))).length === 0
}

function asProxy({ client: { message }, context, role }: DhcpRequest, boot: BootAnswer | undefined): Action {
  const type = typeOf(message)
  const toUs = role === 'pxe' || addressOption(message, OPTION.serverId) === context.link.cidr.address
  if (type !== TYPE.discover && !(toUs && (type === TYPE.request || type === TYPE.inform)))
    return { kind: 'ignore', reason: 'it is for the address server' }
  if (boot?.next?.kind === 'none' && boot.next.isExpected)
    return { kind: 'ignore', reason: boot.offer.reason }
  if (!boot?.offer.trouble) return { kind: 'proxy' }
  return { kind: 'ignore', reason: { type: 'no-loader', reason: boot.offer.reason } }
}

function asServer({ client: { message, relay }, context }: DhcpRequest): Action {
  const type = typeOf(message)
  if (type === undefined) return { kind: 'bootp' }
  const server = addressOption(message, OPTION.serverId)
  const requested = addressOption(message, OPTION.requestedAddress)
  if (type === TYPE.discover) return { kind: 'offer', wish: requested }
  if (
    server !== undefined &&
    server !== ANY &&
    !context.network.isOwn(server) &&
    server !== serverOverride(message, relay)
  )
    return type === TYPE.request
      ? { kind: 'withdraw', server }
      : { kind: 'ignore', reason: 'it is for another server' }
  if (type === TYPE.inform) return { kind: 'inform' }
  const ip = type === TYPE.release ? message.ciaddr : (requested ?? message.ciaddr)
  if (ip === ANY) return { kind: 'ignore', reason: 'it names no address' }
  if (type !== TYPE.request) return { kind: type === TYPE.release ? 'released' : 'declined', ip }
  return {
    kind: 'confirm',
    ip,
    state: message.ciaddr === ip ? 'extending' : server ? 'selecting' : 'rebooting',
  }
}
