import { closeSync } from 'node:fs'
import { createRequire } from 'node:module'
import { constants } from 'node:os'
import { getSystemErrorName } from 'node:util'

// Linux's numbers, the same on x86, arm and riscv.
export const AF = { inet: 2, packet: 17 } as const
export const SOCK = { datagram: 2, raw: 3 } as const
export const SOL_SOCKET = 1
export const SO = {
  reuseAddress: 2,
  broadcast: 6,
  sendBuffer: 7,
  receiveBuffer: 8,
  bindToDevice: 25,
  attachFilter: 26,
  forceSendBuffer: 32,
  forceReceiveBuffer: 33,
} as const
const F_DUPFD_CLOEXEC = 1030
const TIME_ERROR = 5
const MSG_DONTWAIT = 0x40
const NONBLOCK_CLOEXEC = 0o4000 | 0o2000000

/** The socket calls that Node.js does not offer. Failures throw errors with the usual `code`. */
export interface Libc {
  /** Opens a non-blocking socket and runs `prepare` on it; closes it again if that throws. */
  socket(family: number, type: number, protocol: number, prepare: (fd: number) => void): number
  setOption(fd: number, level: number, option: number, value: Buffer | number): void
  /** Attaches a classic BPF program. */
  setFilter(fd: number, program: readonly (readonly [number, number, number, number])[]): void
  bind(fd: number, address: Buffer): void
  /** Fills `address` with the socket's own. */
  name(fd: number, address: Buffer): void
  /** False if the packet could not be sent. */
  send(fd: number, packet: Buffer, address: Buffer): boolean
  /** The length read into `packet`, or -1 if nothing is waiting. */
  receive(fd: number, packet: Buffer): number
  /** These two take an array of struct mmsghdr, and return how many packets moved, or -1. */
  receiveMany(fd: number, headers: Buffer, count: number): number
  sendMany(fd: number, headers: Buffer, count: number): number
  /** Whether the last call failed only for want of room. */
  wouldBlock(): boolean
  addressOf(memory: Buffer): bigint
  /** Calls `listener` from the event loop while the socket is ready. Returns the function that stops it. */
  watch(fd: number, event: 'readable' | 'writable', listener: () => void): () => void
  duplicate(fd: number): number
  /** In a worker thread, since the disk may be slow. Resolves to the count sent; undefined if the file or the connection has ended. */
  sendFile(socket: number, file: number, position: number, count: number): Promise<number | undefined>
  /** 0 if there is no such interface. */
  interfaceIndex(name: string): number
  /** The most by which the clock may be wrong, in seconds. Undefined unless the kernel holds it to be synchronised. */
  clockError(): number | undefined
}

interface Call {
  (...args: unknown[]): number
  async(...args: [...unknown[], (error: Error | null, result: number) => void]): void
}

interface Koffi {
  load(path: null): {
    func(prototype: string): Call
    func(name: string, result: string, args: unknown[]): Call
  }
  errno(): number
  address(memory: Buffer): bigint
  readonly node: { poll(fd: number, events: object, listener: () => void): { close(): void } }
  struct(members: Record<string, unknown>): unknown
  pointer(type: unknown): unknown
  sizeof(type: unknown): number
}

/** Undefined where koffi, an optional dependency, is absent or cannot run. */
export function loadLibc(): Libc | undefined {
  if (process.platform !== 'linux' || process.env.ZYGOTE_NO_KOFFI) return undefined
  try {
    return wrap(createRequire(import.meta.url)('koffi') as Koffi)
  } catch {
    return undefined
  }
}

function wrap(koffi: Koffi): Libc {
  const library = koffi.load(null)
  const socket = library.func('int socket(int, int, int)')
  const setsockopt = library.func('int setsockopt(int, int, int, const void *, uint32_t)')
  const bind = library.func('int bind(int, const void *, uint32_t)')
  const getsockname = library.func('int getsockname(int, void *, void *)')
  const sendto = library.func('long sendto(int, const void *, size_t, int, const void *, uint32_t)')
  const recv = library.func('long recv(int, void *, size_t, int)')
  const recvmmsg = library.func('int recvmmsg(int, void *, uint32_t, int, void *)')
  const sendmmsg = library.func('int sendmmsg(int, void *, uint32_t, int)')
  const sendfile = library.func('long sendfile(int, int, void *, size_t)')
  const fcntl = library.func('int fcntl(int, int, int)')
  const length = new Uint32Array(new ArrayBuffer(4))
  const wouldBlock = (): boolean => koffi.errno() === constants.errno.EAGAIN
  const nameToIndex = library.func('uint32_t if_nametoindex(const char *)')
  const adjtimex = library.func('int adjtimex(void *)')

  const checked = (call: string, result: number): number => {
    if (result >= 0) return result
    const code = getSystemErrorName(-koffi.errno())
    throw Object.assign(new Error(`${call} ${code}`), { code })
  }

  return {
    socket(family, type, protocol, prepare) {
      const fd = checked('socket', socket(family, type | NONBLOCK_CLOEXEC, protocol))
      try {
        prepare(fd)
        return fd
      } catch (error) {
        closeSync(fd)
        throw error
      }
    },
    setOption(fd, level, option, value) {
      const bytes = typeof value === 'number' ? Buffer.from(Int32Array.of(value).buffer) : value
      checked('setsockopt', setsockopt(fd, level, option, bytes, bytes.length))
    },
    setFilter(fd, program) {
      const instruction = koffi.struct({ code: 'uint16_t', jt: 'uint8_t', jf: 'uint8_t', k: 'uint32_t' })
      const type = koffi.struct({ len: 'uint16_t', filter: koffi.pointer(instruction) })
      const attach = library.func('setsockopt', 'int', ['int', 'int', 'int', koffi.pointer(type), 'uint32_t'])
      const filter = program.map(([code, jt, jf, k]) => ({ code, jt, jf, k }))
      checked(
        'setsockopt',
        attach(fd, SOL_SOCKET, SO.attachFilter, { len: filter.length, filter }, koffi.sizeof(type)),
      )
    },
    bind: (fd, address) => void checked('bind', bind(fd, address, address.length)),
    name: (fd, address) => void getsockname(fd, address, length.fill(address.length)),
    send: (fd, packet, address) => sendto(fd, packet, packet.length, 0, address, address.length) >= 0,
    receive: (fd, packet) => recv(fd, packet, packet.length, 0),
    receiveMany: (fd, headers, count) => recvmmsg(fd, headers, count, MSG_DONTWAIT, null),
    sendMany: (fd, headers, count) => sendmmsg(fd, headers, count, MSG_DONTWAIT),
    wouldBlock,
    addressOf: (memory) => koffi.address(memory),
    watch(fd, event, listener) {
      const handle = koffi.node.poll(fd, { [event]: true }, listener)
      return () => handle.close()
    },
    duplicate: (fd) => checked('fcntl', fcntl(fd, F_DUPFD_CLOEXEC, 0)),
    sendFile: (socket, file, position, count) =>
      new Promise((resolve) => {
        const offset = new BigInt64Array(new ArrayBuffer(8)).fill(BigInt(position))
        sendfile.async(socket, file, offset, count, (_, sent) =>
          resolve(sent > 0 ? Number(offset[0]) - position : sent < 0 && wouldBlock() ? 0 : undefined),
        )
      }),
    interfaceIndex: (name) => nameToIndex(name),
    clockError() {
      // Zeroed, struct timex asks for no change. Its fourth word is maxerror, in microseconds.
      const timex = new ArrayBuffer(512)
      const state = adjtimex(Buffer.from(timex))
      const words = koffi.sizeof('long') === 8 ? new BigInt64Array(timex) : new Int32Array(timex)
      return state < 0 || state === TIME_ERROR ? undefined : Number(words[3]) / 1e6
    },
  }
}

/** A zeroed `struct sockaddr` of some family. */
export function socketAddress(family: number, length: number): Buffer {
  const address = Buffer.alloc(length)
  address.set(new Uint8Array(Uint16Array.of(family).buffer))
  return address
}
