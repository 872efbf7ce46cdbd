// The least that Node.js can do for each kind of work: it keeps no record, checks nothing and logs nothing.
import { createSocket } from 'node:dgram'
import { createReadStream, readFileSync, statSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'

const [kind, address, root] = process.argv.slice(2)

/** Turns the request into its reply. The address is made from the MAC. */
function dhcp() {
  const options = Buffer.of(53, 1, 0, 54, 4, ...address.split('.'), 51, 4, 0, 0, 14, 16, 255)
  const socket = createSocket({ type: 'udp4', recvBufferSize: 8_000_000 })
  socket.bind(67, () => socket.setBroadcast(true))
  socket.on('message', (request) => {
    const reply = Buffer.concat([request.subarray(0, 240), options], 300)
    reply[0] = 2
    reply.set([198, 19, request[32], request[33]], 16)
    // Both clients put the message type first.
    reply[242] = request[242] === 1 ? 2 : 5
    if (request.readUInt32BE(24) === 0) socket.send(reply, 68, '255.255.255.255')
    else socket.send(reply, 67, request.subarray(24, 28).join('.'))
  })
}

/** One file, in blocks of 1,468 bytes, with nothing sent twice. */
function tftp() {
  const file = readFileSync(join(root, 'ipxe.efi'))
  const socket = createSocket({ type: 'udp4', recvBufferSize: 8_000_000 }).bind(69)
  socket.on('message', (packet, { address: client, port }) => {
    if (packet[1] === 1) return socket.send('\0\x06blksize\x001468\0', port, client)
    const block = packet.readUInt16BE(2) + 1
    if ((block - 1) * 1468 <= file.length)
      socket.send(
        [Buffer.of(0, 3, block >> 8, block), file.subarray((block - 1) * 1468, block * 1468)],
        port,
        client,
      )
  })
}

function http() {
  createServer(({ url }, response) => {
    const path = join(root, url)
    response.writeHead(200, { 'content-length': statSync(path).size })
    createReadStream(path, { highWaterMark: 2 ** 20 }).pipe(response)
  }).listen(7000)
}

;({ dhcp, tftp, http })[kind]()
