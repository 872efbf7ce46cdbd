// The DHCP server without its sockets: bytes in, bytes out, and a clock that the test moves.
import { loadSite } from '../../dist/site/site.js'
import { readClient } from '../../dist/dhcp/client.js'
import { decode, encode } from '../../dist/dhcp/codec.js'
import { Responder } from '../../dist/dhcp/responder.js'
import { worded } from '../../dist/events/sentences.js'
import { destinationOf, sizeLimit } from '../../dist/dhcp/delivery.js'
import { Networks } from '../../dist/dhcp/networks.js'
import { formatIpv4, parseCidr } from '../../dist/net/ipv4.js'
import { createCore } from '../../dist/app/core.js'
import { EmbeddedStore } from '../../dist/store/embedded/embedded.js'
import { buildDhcp, ip, parseDhcp } from './packets.js'
import { makeSite, memoryLog } from './site.js'

// Only the loaders that a test supplies count.
process.env.ZYGOTE_LOADER_PATH = ''

export const mac = (n) => `52:54:00:00:${n.toString(16).padStart(4, '0').replace(/../, '$&:')}`

/** The header of an EFI program for a PE machine type. */
export function efiProgram(machine) {
  const bytes = Buffer.alloc(512)
  bytes.write('MZ')
  bytes.writeUInt32LE(0x80, 0x3c)
  bytes.write('PE\0\0', 0x80)
  bytes.writeUInt16LE(machine, 0x84)
  return bytes
}

export const LOADERS = {
  'assets/undionly.kpxe': 'bios loader',
  'assets/ipxe.efi': efiProgram(0x8664),
  'assets/i386/ipxe.efi': efiProgram(0x14c),
  'assets/arm32/ipxe.efi': efiProgram(0x1c2),
  'assets/arm64/ipxe.efi': efiProgram(0xaa64),
  'assets/riscv64/ipxe.efi': efiProgram(0x5064),
}

/** A server at 192.0.2.1/24. `network` is YAML for that network, and `more` the rest of zygote.yml. */
export async function dhcpServer(
  t,
  { network = '', more = '', files = LOADERS, url = 'http://192.0.2.1:7000', store } = {},
) {
  const site = loadSite({
    dir: makeSite(t, {
      ...files,
      'config/zygote.yml': `networks:\n  - { interface: eth1, ${network} }\n${more}`,
    }),
  })
  const server = { now: 1_000_000, log: memoryLog() }
  const core = createCore({
    site: () => site,
    store: store ?? (await EmbeddedStore.inMemory()),
    log: server.log,
    clock: () => server.now,
  })
  const cidr = parseCidr('192.0.2.1/24')
  const link = { name: 'eth1', cidr, addresses: [cidr], mtu: 1500 }
  const networks = new Networks(core)
  const local = networks.add(site.networks[0], cidr, link)
  for (const relayed of site.networks.slice(1)) networks.add(relayed, relayed.subnet)
  const responder = new Responder(core)

  /** The reply, with `reason` and `to`; or only `reason` if there is none. */
  async function ask({ role = 'full', unicast = false, shared, source, ...fields }) {
    const { message } = decode(buildDhcp(fields))
    const network = networks.select(message, local, unicast)
    if (typeof network === 'string') return { reason: network }
    const context = { network, link, url, literalUrl: 'http://192.0.2.1:7000' }
    const { reply, reason, rival } = await responder.respond({
      client: readClient(message),
      context,
      role,
      shared,
    })
    const event = typeof reason === 'string' ? undefined : worded(reason)
    const decision = { reason: event?.message ?? reason, event, rival }
    if (!reply) return decision
    const { packet, dropped } = encode(reply, sizeLimit(message, link.mtu))
    const to = destinationOf(message, reply, network.relayed, source)
    return { ...decision, ...parseDhcp(packet), dropped, to: `${formatIpv4(to.ip)}:${to.port}` }
  }

  async function lease(fields) {
    const { yiaddr, xid } = await ask(fields)
    return ask({
      ...fields,
      type: 'request',
      xid,
      options: { ...fields.options, 50: ip(yiaddr), 54: ip('192.0.2.1') },
    })
  }
  return Object.assign(server, { core, networks, responder, local, ask, lease, pool: local.pool })
}
