// A DHCP service on a link that has no real sockets.
import { DhcpService } from '../../dist/dhcp/service.js'
import { formatIpv4 } from '../../dist/net/ipv4.js'
import { dhcpServer } from './decisions.js'
import { memoryLink, US } from './memory-link.js'
import { buildDhcp, ip } from './packets.js'

export async function setUp(t, mode, { listen = true, ...site } = {}) {
  const server = await dhcpServer(t, site)
  const { core, log, networks, responder, local: network } = server
  const lan = memoryLink(t)
  const urls = () => ({ url: `http://${US}:7000`, literalUrl: `http://${US}:7000` })
  const service = new DhcpService({ ...core, network, networks, responder, mode, urls })
  t.teardown(() => service.close())

  // The pool's own probes would open real sockets.
  const pinged = []
  const probe = () => ({
    light: true,
    ask: (to) => pinged.push(...to.map(formatIpv4)),
    collect() {},
    close() {},
  })
  const start = network.pool.start.bind(network.pool)
  network.pool.start = (wanted) => start(wanted && probe)

  if (listen) await service.listen(lan.link())
  const send = (fields, route) => lan.deliver(buildDhcp(fields), { port: 67, ...route })
  /** The replies that come without waiting. */
  async function ask(fields, route) {
    const before = lan.replies().length
    send(fields, route)
    await lan.pass()
    return lan.replies().slice(before)
  }
  async function lease(mac) {
    const [{ yiaddr }] = await ask({ mac })
    return ask({ mac, type: 'request', options: { 50: ip(yiaddr), 54: ip(US) } })
  }
  function up(ms, fields) {
    service.linkUp(lan.link(fields), false).catch((error) => t.error(error))
    return lan.pass(ms)
  }
  const warnings = () => log.lines.filter(({ level }) => level === 'warn').map(({ msg }) => msg)
  const told = () => log.lines.filter(({ level }) => level === 'info').map(({ msg }) => msg)
  return { server, told, lan, service, core, log, pinged, send, ask, lease, up, warnings }
}
