import { createSocket, type Socket } from 'node:dgram'
import { closeSync } from 'node:fs'
import { codeOf } from '../base/errors.js'
import { formatIpv4, ipv4, type Ipv4 } from './ipv4.js'
import { AF, SOCK, socketAddress } from './libc.js'
import type { Link } from './link.js'
import { macBytes, readMac, type Mac } from './mac.js'

/** Told that something answers at an address. Only ARP learns who. */
export type OnSeen = (ip: Ipv4, mac: Mac | undefined) => void

/** A way to ask whether an address is in use. No call waits for an answer. */
export interface Probe {
  /** Asking is so light that it can be done again for every offer. */
  readonly light: boolean
  ask(ip: Ipv4): void
  /** Reports the answers that have arrived. */
  collect(): void
  close(): void
}

const ETH_P_ARP = 0x0806

/** ARP, which no host firewall hides from. Undefined without koffi or CAP_NET_RAW. */
export function arpProbe(link: Link, onSeen: OnSeen): Probe | undefined {
  const { libc, mac } = link
  if (!libc || !mac) return undefined
  const everyone = socketAddress(AF.packet, 20)
  everyone.writeUInt16BE(ETH_P_ARP, 2)
  everyone.set(new Uint8Array(Int32Array.of(libc.interfaceIndex(link.name)).buffer), 4)
  everyone.fill(0xff, 12, 18)[11] = 6

  let fd: number
  try {
    fd = libc.socket(AF.packet, SOCK.datagram, 0, (fd) => libc.bind(fd, everyone))
  } catch {
    return undefined
  }

  // An ordinary request from our own address. A client that is checking its new address would take
  // an RFC 5227 probe from 0.0.0.0 for a conflict.
  const request = Buffer.concat([Buffer.from('0001080006040001', 'hex'), macBytes(mac), Buffer.alloc(14)])
  request.writeUInt32BE(link.cidr.address, 14)
  const answer = Buffer.alloc(28)

  return {
    light: true,
    ask(ip) {
      request.writeUInt32BE(ip, 24)
      libc.send(fd, request, everyone)
    },
    collect() {
      for (let left = 4096; left > 0 && libc.receive(fd, answer) === answer.length; left--) {
        onSeen(ipv4(answer.readUInt32BE(14)), readMac(answer, 8))
      }
    },
    close: () => closeSync(fd),
  }
}

const DISCARD_PORT = 9
const MOST_SOCKETS = 256
const ANSWER_WAIT_MS = 1000

/** A datagram to a closed port, which a host answers with "port unreachable". Crosses routers; needs no privilege. */
export function udpProbe(from: Ipv4, onSeen: OnSeen): Probe {
  const open = new Map<Socket, NodeJS.Timeout>()
  const finish = (socket: Socket): void => {
    clearTimeout(open.get(socket))
    if (open.delete(socket)) socket.close()
  }
  return {
    light: false,
    ask(ip) {
      if (open.size >= MOST_SOCKETS) return
      const socket = createSocket('udp4')
      open.set(socket, setTimeout(finish, ANSWER_WAIT_MS, socket))
      socket.on('error', (error) => {
        if (codeOf(error) === 'ECONNREFUSED') onSeen(ip, undefined)
        finish(socket)
      })
      socket.on('connect', () => socket.send(''))
      socket.bind(0, formatIpv4(from), () => socket.connect(DISCARD_PORT, formatIpv4(ip)))
    },
    collect: () => undefined,
    close: () => [...open.keys()].forEach(finish),
  }
}
