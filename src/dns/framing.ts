import type { Socket } from 'node:net'

// Over TCP, each message follows its length in two bytes.

export function framed(message: Buffer): Buffer {
  return Buffer.concat([Buffer.of(message.length >> 8, message.length & 0xff), message])
}

/** Reads no further until the caller asks for the next, which bounds what one connection can cost. */
export async function* messagesOf(socket: Socket): AsyncGenerator<Buffer> {
  let held = Buffer.alloc(0)
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    held = Buffer.concat([held, chunk as Buffer])
    while (held.length >= 2 && held.length >= 2 + held.readUInt16BE(0)) {
      const end = 2 + held.readUInt16BE(0)
      yield held.subarray(2, end)
      held = held.subarray(end)
    }
  }
}
