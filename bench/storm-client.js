// Runs in the client's namespace: a thousand machines from DISCOVER to their cells. Prints what it saw as JSON.
import { execFile } from 'node:child_process'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises'
import { buildDhcp, ip, ipxe, parseDhcp, pxe } from '../test/support/packets.js'
import { http, selectedIn, urlOf } from '../test/support/site.js'

const [server, count, spreadMs] = [process.argv[2], Number(process.argv[3]), Number(process.argv[4])]
const GIVE_UP_MS = 30_000
const machines = Array.from({ length: count }, (_, n) => ({
  n,
  mac: `52:54:00:00:${n.toString(16).padStart(4, '0').replace(/../, '$&:')}`,
}))

const dhcp = createSocket({ type: 'udp4', recvBufferSize: 8_000_000 })
await once(dhcp.bind(68), 'listening')
dhcp.setBroadcast(true)
const waiting = new Map()
const delays = []
dhcp.on('message', (bytes) => waiting.get(bytes.readUInt32BE(4))?.(bytes))

/** Nothing is sent twice, so a lost packet is a failure. */
function exchange(message) {
  const bytes = buildDhcp(message)
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('no DHCP answer')), GIVE_UP_MS)
    const sentAt = performance.now()
    waiting.set(bytes.readUInt32BE(4), (reply) => {
      delays.push(performance.now() - sentAt)
      clearTimeout(timer)
      resolve(parseDhcp(reply))
    })
    dhcp.send(bytes, 67, '255.255.255.255')
  })
}

async function lease({ mac }, options) {
  const { yiaddr, xid } = await exchange({ mac, options })
  const ack = await exchange({
    mac,
    type: 'request',
    xid,
    options: { ...options, 50: ip(yiaddr), 54: ip(server) },
  })
  if (ack.type !== 'ack') throw new Error(`a ${ack.type}`)
  return ack
}

async function tftp(from, name) {
  const socket = createSocket('udp4')
  await once(socket.bind(0, from), 'listening')
  socket.send(`\0\x01${name}\0octet\0blksize\x001468\0`, 69, server)
  await new Promise((resolve, reject) => {
    setTimeout(() => reject(new Error('TFTP stalled')), GIVE_UP_MS).unref()
    socket.on('message', (packet, { port }) => {
      if (packet[1] === 5) return reject(new Error(packet.toString('latin1', 4)))
      const isData = packet[1] === 3
      socket.send(
        Buffer.of(0, 4, ...(isData ? packet.subarray(2, 4) : [0, 0])),
        port,
        server,
        () => isData && packet.length < 1472 && resolve(),
      )
    })
  })
  socket.close()
}

async function fetchCell({ n, mac, ack }) {
  const get = async (url) => (await http(url, url, { localAddress: ack.yiaddr })).text
  const settings = { 'netX/mac': mac, serial: `SN${n}` }
  const expand = (_, name, hex) => Buffer.from(settings[name] ?? '').toString(hex ? 'hex' : 'utf8')
  const menu = await get(/http\S+/.exec(await get(ack.file))[0].replace(/\$\{([^:}]+)(:hexraw)?\}/g, expand))
  return get(urlOf(menu, selectedIn(menu)))
}

const failures = []
async function finish(wrong) {
  await new Promise((resolve) => process.stdout.write(JSON.stringify({ delays, failures, wrong }), resolve))
  process.exit()
}

/** Every machine begins each step within `spreadMs` of the first. */
async function all(step) {
  const began = performance.now()
  const running = []
  for (const machine of machines.filter(({ failed }) => !failed)) {
    const early = began + (machine.n / count) * spreadMs - performance.now()
    // Replies are read in between, so that their times are the server's and not ours.
    await (early >= 1 ? delay(early) : machine.n % 10 === 0 && nextTurn())
    running.push(step(machine).catch((error) => failures.push((machine.failed = error.message))))
  }
  await Promise.all(running)
}

await all(async (machine) => (machine.ack = await lease(machine, pxe(0))))
// A bare server has nothing but DHCP.
if (process.argv[5] === 'dhcp') await finish(0)
const batch = execFile('ip', ['-batch', '-'])
batch.stdin.end(machines.map(({ ack }) => (ack ? `address add ${ack.yiaddr}/32 dev eth0\n` : '')).join(''))
await once(batch, 'close')
await all(({ ack }) => tftp(ack.yiaddr, ack.file))
await all(async (machine) => (machine.ack = await lease(machine, ipxe())))
await all(async (machine) => (machine.got = await fetchCell(machine)))
await finish(machines.filter(({ n, failed, got }) => !failed && got !== `job ${n} for UKN-SN${n}`).length)
