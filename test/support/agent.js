// Runs inside a namespace and lends its sockets to the test, over JSON lines on standard input and output.
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { http } from './site.js'

const say = (message) => process.stdout.write(`${JSON.stringify(message)}\n`)
const sockets = new Map()

const verbs = {
  async send({ from, to, port, bytes }) {
    if (!sockets.has(from)) {
      const socket = createSocket({ type: 'udp4', reuseAddr: true })
      socket.on('message', (packet, peer) =>
        say({ heard: { at: from, from: peer.address, port: peer.port, bytes: packet.toString('base64') } }),
      )
      sockets.set(
        from,
        once(socket.bind(from), 'listening').then(() => (socket.setBroadcast(true), socket)),
      )
    }
    const socket = await sockets.get(from)
    await new Promise((resolve, reject) =>
      socket.send(Buffer.from(bytes, 'base64'), port, to, (error) => (error ? reject(error) : resolve())),
    )
  },
  async http({ url, options }) {
    const response = await http(url, url, options)
    return { ...response, bytes: response.bytes.toString('base64') }
  },
}

for await (const line of createInterface({ input: process.stdin })) {
  const { id, verb, ...args } = JSON.parse(line)
  verbs[verb](args).then(
    (result) => say({ id, result }),
    (error) => say({ id, error: error.message }),
  )
}
process.exit()
