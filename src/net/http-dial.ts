import { lookup } from 'node:dns/promises'
import { connect, type Socket } from 'node:net'
import { codeOf } from '../base/errors.js'

const HEAD_START_MS = 200

/**
 * Connects to whichever of a name's addresses answers first (RFC 8305). Node.js's own way
 * abandons each address after 250 ms, and so never reaches a distant server.
 */
export async function dial(host: string, port: number, signal: AbortSignal): Promise<Socket> {
  const found = await new Promise<{ address: string; family: number }[]>((resolve, reject) => {
    signal.throwIfAborted()
    signal.addEventListener('abort', () => reject(signal.reason as Error))
    lookup(host, { all: true }).then(resolve, reject)
  })
  const preferred = found.filter(({ family }) => family === found[0]?.family)
  const others = found.filter((one) => !preferred.includes(one))
  const waiting = found.flatMap((_, index) => [preferred[index] ?? [], others[index] ?? []].flat())
  return new Promise((resolve, reject) => {
    const trying = new Set<Socket>()
    const failures: Error[] = []
    let timer: NodeJS.Timeout | undefined
    const stop = (): void => {
      clearTimeout(timer)
      for (const socket of trying) socket.destroy()
    }
    const next = (): void => {
      clearTimeout(timer)
      const address = waiting.shift()?.address
      if (address === undefined) return trying.size === 0 ? reject(together(failures)) : undefined
      const socket = connect({ host: address, port, noDelay: true })
      trying.add(socket)
      timer = setTimeout(next, HEAD_START_MS)
      socket.on('error', (error) => {
        if (!trying.delete(socket)) return
        failures.push(error)
        next()
      })
      socket.once('connect', () => {
        trying.delete(socket)
        stop()
        resolve(socket)
      })
    }
    signal.throwIfAborted()
    signal.addEventListener('abort', () => {
      stop()
      reject(signal.reason as Error)
    })
    next()
  })
}

/** That one family has no route says less than what happened to the other. */
function together(failures: readonly Error[]): Error {
  const telling = failures.find((error) => !/ENETUNREACH|EADDRNOTAVAIL/.test(codeOf(error) ?? ''))
  const message = failures.map((error) => error.message).join(', ')
  return Object.assign(new Error(message), { code: codeOf(telling ?? failures[0]) })
}
