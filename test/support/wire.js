// A simulated client on a real link: DHCP packets and HTTP requests from inside a namespace.
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { Node } from './node.js'
import { buildDhcp, ip, parseDhcp } from './packets.js'
import { ROOT, until } from './site.js'

export class Wire {
  /** Every DHCP packet that has arrived, with `from`, `port` and the local port `at`. */
  heard = []
  #calls = new Map()
  #lastId = 0

  /** A new node on a bridge of `hub`. The options are those of `plug`. */
  static on(t, hub, options) {
    const node = hub.plug(new Node(t), options)
    // So that it can broadcast without an address.
    node.ip('route add default dev eth0 metric 1000')
    return new Wire(node)
  }

  constructor(node) {
    this.node = node
    this.agent = node.start(process.execPath, [join(ROOT, 'test/support/agent.js')], { clean: () => '' })
    createInterface({ input: this.agent.child.stdout }).on('line', (line) => {
      const { id, result, error, heard } = JSON.parse(line)
      const bytes = heard && Buffer.from(heard.bytes, 'base64')
      if (bytes?.length > 240) this.heard.push({ ...heard, ...parseDhcp(bytes) })
      if (!heard) this.#calls.get(id)(result, error)
    })
  }

  #call(verb, args) {
    const id = ++this.#lastId
    this.agent.child.stdin.write(`${JSON.stringify({ id, verb, ...args })}\n`)
    return new Promise((resolve, reject) =>
      this.#calls.set(id, (result, error) => (error ? reject(new Error(error)) : resolve(result))),
    )
  }

  sendBytes(bytes, { from = 68, to = '255.255.255.255', port = 67 } = {}) {
    return this.#call('send', { from, to, port, bytes: bytes.toString('base64') })
  }

  /** Sends one message (see buildDhcp; `from`, `to` and `port` say where), and returns its xid. */
  async send(message) {
    const bytes = buildDhcp(message)
    await this.sendBytes(bytes, message)
    return bytes.readUInt32BE(4)
  }

  replies(xid) {
    return this.heard.filter((packet) => packet.op === 2 && packet.xid === xid)
  }

  /** Sends one message and resolves with the first reply that `accept` takes. */
  async ask(message, accept = () => true) {
    const before = new Set(this.heard)
    const xid = await this.send(message)
    return until(`a reply to a ${message.type ?? 'discover'} from ${message.mac}`, () =>
      this.replies(xid).find((reply) => !before.has(reply) && accept(reply)),
    )
  }

  /** DISCOVER, then REQUEST. Resolves with the ACK, which has the OFFER as `offer`. */
  async lease(message) {
    const offer = await this.ask(message, (reply) => reply.yiaddr !== '0.0.0.0')
    const options = { ...message.options, 50: ip(offer.yiaddr), 54: ip(offer.server) }
    return {
      ...(await this.ask(
        { ...message, type: 'request', xid: offer.xid, options },
        (reply) => reply.type !== 'offer',
      )),
      offer,
    }
  }

  /** Takes an address, so that the node can be reached and can fetch. */
  take(address, prefix = 24) {
    this.node.ip(`address replace ${address}/${prefix} dev eth0`)
  }

  /** As `http` in site.js, from inside the namespace. */
  async http(url, options) {
    const response = await this.#call('http', { url, options })
    return { ...response, bytes: Buffer.from(response.bytes, 'base64') }
  }
}
