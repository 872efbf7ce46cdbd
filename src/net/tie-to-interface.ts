import { spawn } from 'node:child_process'
import type { Socket } from 'node:dgram'
import { networkInterfaces } from 'node:os'
import { SO, SOL_SOCKET } from './libc.js'

const SET_OPTION = `open(my $s, "+<&=", 3) or exit 1; setsockopt($s, ${SOL_SOCKET}, ${SO.bindToDevice}, $ARGV[0]) or exit 1`

/**
 * A socket on the broadcast address hears every interface, and Node.js can neither change that nor say
 * which one a packet came by. Without koffi, Perl sets the option on our socket: nearly every Linux has it.
 */
export async function tieToInterface(socket: Socket, name: string): Promise<void> {
  if (await setOption(socket, name)) return
  const others = Object.entries(networkInterfaces())
    .filter(([other, entries]) => other.split(':')[0] !== name && entries?.some(({ internal }) => !internal))
    .map(([other]) => other)
  if (others.length > 0)
    throw new Error(
      `requests on ${others.join(', ')} would be taken for those on ${name}, so install Zygote with the optional package koffi, or install perl`,
    )
}

function setOption(socket: Socket, name: string): Promise<boolean> {
  const fd = descriptorOf(socket)
  if (fd === undefined) return Promise.resolve(false)
  return new Promise((resolve) =>
    spawn('perl', ['-e', SET_OPTION, '--', name], {
      stdio: ['ignore', 'ignore', 'ignore', fd],
      timeout: 10_000,
    })
      .on('error', () => resolve(false))
      .on('exit', (code) => resolve(code === 0)),
  )
}

/** Node.js keeps it under a symbol that it does not export. */
function descriptorOf(socket: Socket): number | undefined {
  const state = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'state symbol')
  return (
    state &&
    (socket as unknown as Record<symbol, { handle?: { fd?: number } } | undefined>)[state]?.handle?.fd
  )
}
