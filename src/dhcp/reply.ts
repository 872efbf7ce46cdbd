import { SECOND } from '../base/time.js'
import { ANY, ipv4Bytes, netmask, type Ipv4 } from '../net/ipv4.js'
import type { DhcpOptions } from '../site/dhcp-options/options.js'
import { DEFAULT_DOMAIN } from '../site/networks.js'
import type { Client } from './client.js'
import type { Decision } from './decide.js'
import { BROADCAST_FLAG, LONGEST_FILE, OP, OPTION, TYPE, typeOf, type Message } from './message.js'
import type { NetworkContext } from './network.js'
import { serverOverride } from './relay.js'

/** `lease` gives an address, `inform` only the network's settings, and `proxy` neither. */
type Gives =
  { readonly kind: 'lease'; readonly ip: Ipv4; readonly ms: number } | { readonly kind: 'inform' | 'proxy' }

/** RFC 6842 for 61, the PXE specification for 97, RFC 3011 for 118 and RFC 3046 for 82. */
const ECHOED = [OPTION.clientId, OPTION.machineId, OPTION.subnetSelection, OPTION.relayAgent]

const TYPE_BYTES: readonly Buffer[] = Array.from({ length: TYPE.inform + 1 }, (_, type) => Buffer.of(type))

const WORDS = new Map<number, Buffer>()
const MOST_WORDS = 4096

/** An address or a time, as 32 bits. The same few are in every reply, and a buffer costs more to make than to find. */
function word(value: number): Buffer {
  let bytes = WORDS.get(value | 0)
  if (bytes) return bytes
  if (WORDS.size >= MOST_WORDS) WORDS.clear()
  WORDS.set(value | 0, (bytes = Buffer.alloc(4)))
  bytes.writeUInt32BE(value)
  return bytes
}

function seconds(ms: number): Buffer {
  return word(Math.ceil(ms / SECOND))
}

/** What a BOOTP reply must not have, and what it has no room for. */
const NOT_IN_BOOTP = [
  OPTION.type,
  OPTION.serverId,
  OPTION.leaseTime,
  OPTION.renewalTime,
  OPTION.rebindingTime,
  OPTION.ntp,
  OPTION.logServer,
]

function start(type: number, { link }: NetworkContext, override: Ipv4 | undefined): Map<number, Buffer> {
  return new Map<number, Buffer>()
    .set(OPTION.type, TYPE_BYTES[type] as Buffer)
    .set(OPTION.serverId, word(override ?? link.cidr.address))
}

function echo({ options: asked }: Client, options: Map<number, Buffer>): void {
  for (const code of ECHOED) {
    const value = asked.get(code)
    if (value) options.set(code, value)
  }
}

/** The site's options for this reply, if it has any. What was not asked for is last, and so the first to be left out of a full packet. */
function configuredOptions(
  { client, context, assignment, boot }: Decision,
  gives: Gives,
): DhcpOptions | undefined {
  const { options } = context.network.settings()
  if (options.size + assignment.options.size === 0) return undefined
  // The network's options are for everyone, so they yield to what one kind of client needs to boot.
  const yields = (code: number): boolean =>
    gives.kind === 'proxy' ||
    boot?.options.has(code) === true ||
    (Boolean(boot?.file) && code === OPTION.bootFile)
  const all = new Map([...[...options].filter(([code]) => !yields(code)), ...assignment.options])
  const wanted = (code: number): number =>
    Number(client.options.get(OPTION.requestList)?.includes(code) === true)
  return new Map([...all].sort(([a], [b]) => wanted(b) - wanted(a)))
}

export function buildReply(
  decision: Decision,
  type: typeof TYPE.offer | typeof TYPE.ack,
  gives: Gives,
): Message {
  const { client, context, assignment, boot } = decision
  const { network, link, url } = context
  const { message } = client
  // Firmware asks a proxy's port 4011 at this address, and no relay forwards that.
  const options = start(
    type,
    context,
    gives.kind === 'proxy' ? undefined : serverOverride(message, client.relay),
  )
  if (gives.kind === 'lease') {
    options.set(OPTION.leaseTime, seconds(gives.ms))
    options.set(OPTION.renewalTime, seconds(gives.ms / 2))
    options.set(OPTION.rebindingTime, seconds(gives.ms * 0.875))
  }
  const settings = network.settings()
  if (gives.kind !== 'proxy') {
    options.set(OPTION.netmask, word(netmask(network.subnet.prefix)))
    // Behind a relay nothing can reach us without a router, and the relay is one.
    const requires = boot?.switch?.requires
    const { offered } = context
    const own = link.cidr.address
    const routes = requires?.router || offered?.uplink !== undefined
    const router = settings.router ?? network.lastRelay ?? (routes ? own : undefined)
    if (router !== undefined) options.set(OPTION.router, word(router))
    const resolves = settings.dns === undefined && offered?.dns
    if (settings.dns?.length) options.set(OPTION.dns, ipv4Bytes(...settings.dns))
    else if (resolves || requires?.dns) options.set(OPTION.dns, word(own))
    const domain = settings.domain ?? (resolves ? DEFAULT_DOMAIN : undefined)
    if (domain !== undefined) options.set(OPTION.domain, Buffer.from(domain))
    if (offered?.ntp) options.set(OPTION.ntp, word(own))
    if (context.logServer !== undefined) options.set(OPTION.logServer, word(context.logServer))
    const name = assignment.host?.name
    if (name !== undefined && /^[a-z0-9][a-z0-9.-]*$/i.test(name))
      options.set(OPTION.hostname, Buffer.from(name))
  }
  for (const [code, value] of boot?.options ?? []) options.set(code, value)
  echo(client, options)
  if (typeOf(message) === undefined) for (const code of NOT_IN_BOOTP) options.delete(code)

  const configured = configuredOptions(decision, gives)
  for (const [code, value] of configured ?? []) {
    if (value) options.set(code, value({ address: link.cidr.address, url }))
    else options.delete(code)
  }

  const file =
    (configured?.get(OPTION.bootFile) ? options.get(OPTION.bootFile)?.toString() : boot?.file) ?? ''
  const fits = Buffer.byteLength(file) <= LONGEST_FILE
  const isRom = !boot?.switch && client.firmware && !client.firmware.ipxe && !client.firmware.http
  // Some ROMs read option 67 past its end. A name that is too long for `file` is never cut: it goes in 67 alone.
  if (file && (!fits || (isRom && options.has(OPTION.bootFile))))
    options.set(OPTION.bootFile, Buffer.from(isRom ? `${file}\0` : file))

  return {
    op: OP.reply,
    xid: message.xid,
    flags: message.flags,
    ciaddr: type === TYPE.ack ? message.ciaddr : ANY,
    yiaddr: gives.kind === 'lease' ? gives.ip : ANY,
    // ONIE and AutoInstall would search this server for files of their own naming.
    siaddr: file || (boot && !boot.switch) ? link.cidr.address : ANY,
    giaddr: message.giaddr,
    chaddr: message.chaddr,
    hardware: message.hardware,
    file: fits ? file : '',
    options,
  }
}

export function buildNak(client: Client, context: NetworkContext, why: string): Message {
  const { message } = client
  const options = start(TYPE.nak, context, serverOverride(message, client.relay)).set(
    OPTION.message,
    Buffer.from(why),
  )
  echo(client, options)
  // RFC 2131, section 4.3.2: the client's address is wrong, so a relay must broadcast.
  const flags = message.giaddr === ANY ? message.flags : message.flags | BROADCAST_FLAG
  return { ...message, op: OP.reply, flags, ciaddr: ANY, yiaddr: ANY, siaddr: ANY, file: '', options }
}
