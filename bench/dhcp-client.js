// Runs in the client's namespace: 100 new machines a second get leases, until standard input ends.
// Prints how long each answer took, as JSON.
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { buildDhcp, ip, parseDhcp } from '../test/support/packets.js'

const server = process.argv[2]
const MOST_MACHINES = 60_000

const socket = createSocket('udp4')
await once(socket.bind(68), 'listening')
socket.setBroadcast(true)
const [waiting, delays] = [new Map(), []]

function send(message) {
  const bytes = buildDhcp({ ...message, flags: 0x8000 })
  waiting.set(bytes.readUInt32BE(4), { mac: message.mac, at: performance.now() })
  socket.send(bytes, 67, '255.255.255.255')
}

let leases = 0
socket.on('message', (bytes) => {
  const { type, xid, yiaddr } = parseDhcp(bytes)
  const { mac, at } = waiting.get(xid)
  delays.push(performance.now() - at)
  waiting.delete(xid)
  if (type === 'offer') send({ type: 'request', mac, xid, options: { 50: ip(yiaddr), 54: ip(server) } })
  else if (++leases === 1) console.error('ready')
})

let machines = 0
const timer = setInterval(() => {
  if (++machines < MOST_MACHINES) send({ mac: `02aa0000${machines.toString(16).padStart(4, '0')}` })
}, 10)
await once(process.stdin.resume(), 'end')
clearInterval(timer)
// An answer that has not come counts with the time that it has taken so far.
console.log(JSON.stringify([...delays, ...[...waiting.values()].map(({ at }) => performance.now() - at)]))
socket.close()
