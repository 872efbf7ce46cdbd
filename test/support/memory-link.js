// An interface at 192.0.2.1/24 whose sockets are in memory, and timers that the test moves.
import { EventEmitter } from 'node:events'
import { setImmediate as nextTurn } from 'node:timers/promises'
import FakeTimers from '@sinonjs/fake-timers'
import { parseCidr } from '../../dist/net/ipv4.js'
import { buildDhcp, ip, parseDhcp } from './packets.js'

export const US = '192.0.2.1'
export const EVERYONE = '255.255.255.255'
export const OWN_MAC = '02:00:00:00:00:aa'

/** What a DHCP server at `server` sends. */
export function serverReply(server, { yiaddr = '192.0.2.77', ...fields } = {}) {
  const packet = buildDhcp({ type: 'offer', mac: OWN_MAC, options: { 54: ip(server) }, ...fields })
  packet[0] = 2
  packet.set(ip(yiaddr), 16)
  return packet
}

/** As much of dgram.Socket as Zygote uses. */
class MemorySocket extends EventEmitter {
  constructor(lan) {
    super()
    this.lan = lan
  }

  bind({ address, port }) {
    this.local = { address, port }
    const code = this.lan.refuse?.(this.local)
    if (code)
      return queueMicrotask(() => this.emit('error', Object.assign(new Error(`bind ${code}`), { code })))
    this.lan.sockets.add(this)
    queueMicrotask(() => this.emit('listening'))
  }

  address() {
    return this.local
  }

  setRecvBufferSize() {}

  setBroadcast(on) {
    this.mayBroadcast = on
  }

  send(packet, port, address) {
    if (this.closed) throw new Error('sent on a closed socket')
    if (address !== EVERYONE || this.mayBroadcast) this.lan.carry(packet, this.local, { address, port })
  }

  close() {
    if (this.closed) throw new Error('closed twice')
    this.closed = true
    this.lan.sockets.delete(this)
  }
}

/** Until `t` ends, timers run only in `pass`. Set `refuse` to give the error code of a bind. */
export function memoryLink(t) {
  const clock = FakeTimers.install({
    now: 0,
    toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'],
    shouldClearNativeTimers: true,
  })
  t.teardown(() => clock.uninstall())
  const cidr = parseCidr(`${US}/24`)
  const servers = new Map()
  const lan = {
    clock,
    sockets: new Set(),
    /** All that Zygote has sent. */
    sent: [],
    probes: () => lan.sent.filter(({ op }) => op === 1),
    replies: () => lan.sent.filter(({ op }) => op === 2),

    link: (fields) => ({
      name: 'eth1',
      mac: OWN_MAC,
      mtu: 1500,
      cidr,
      addresses: [cidr],
      carrier: true,
      createSocket: () => new MemorySocket(lan),
      ...fields,
    }),

    async pass(ms = 0) {
      await nextTurn()
      await clock.tickAsync(ms)
      await nextTurn()
    },

    /** A packet from someone else. */
    deliver(packet, { to = EVERYONE, port, from = '0.0.0.0', fromPort = port === 68 ? 67 : 68 }) {
      for (const socket of [...lan.sockets])
        if (socket.local.address === to && socket.local.port === port)
          socket.emit('message', packet, { address: from, port: fromPort })
    },

    /** Another DHCP server, which answers each probe after `delayMs`. Returns what stops it. */
    server(address, delayMs = 0) {
      servers.set(address, delayMs)
      return () => servers.delete(address)
    },

    carry(packet, from, to) {
      const message = parseDhcp(packet)
      const place = ({ address, port }) => `${address}:${port}`
      lan.sent.push({ ...message, at: clock.now, from: place(from), to: place(to) })
      if (to.address !== EVERYONE) return
      // As on Linux, a broadcast also reaches the sender's own host.
      queueMicrotask(() => lan.deliver(packet, { port: to.port, from: from.address, fromPort: from.port }))
      if (message.op !== 1) return
      for (const [server, delayMs] of servers)
        setTimeout(lan.deliver, delayMs, serverReply(server, { xid: message.xid }), {
          port: 68,
          from: server,
        })
    },
  }
  return lan
}
