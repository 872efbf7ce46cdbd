import iconv from 'iconv-lite'
import { encodingOf } from '../../formats/text-file.js'

/** Puts `text` in place of a range of a file's text, as `decodeText` gives that. */
export interface Edit {
  readonly from: number
  readonly to: number
  readonly text: string
}

/** The fields that Zygote writes. An empty one is cleared. */
export interface HostFields {
  readonly name?: string | undefined
  readonly mac?: string | undefined
  readonly serial?: string | undefined
  readonly uuid?: string | undefined
  readonly ip?: string | undefined
  readonly tags?: readonly string[] | undefined
}

export function insertion(at: number, text: string): Edit {
  return { from: at, to: at, text }
}

export function endOfLine(text: string, at: number): number {
  const end = text.indexOf('\n', at)
  return end < 0 ? text.length : end
}

/** Every other byte stays as it is. New text gets the file's encoding and line ending. */
export function applyEdits(bytes: Buffer, edits: readonly Edit[]): Buffer {
  const encoding = encodingOf(bytes)
  const encode = (text: string): Buffer => iconv.encode(text, encoding, { addBOM: false })
  const raw = iconv.decode(bytes, encoding, { stripBOM: false })
  const ending = /\r*\n|\r/.exec(raw)?.[0] ?? '\n'
  const byteAt = (offset: number): number => {
    let at = offset + (/^\ufeff*/.exec(raw)?.[0].length ?? 0)
    // Each of these is one character in the decoded text.
    for (const { index, 0: found } of raw.matchAll(/(?<!\r)\r+\n/g)) {
      if (index >= at) break
      at += found.length - 1
    }
    return encode(raw.slice(0, at)).length
  }
  const pieces: Buffer[] = []
  let done = 0
  for (const { from, to, text } of edits.toSorted((a, b) => a.from - b.from)) {
    pieces.push(bytes.subarray(done, byteAt(from)), encode(text.replaceAll('\n', ending)))
    done = byteAt(to)
  }
  return Buffer.concat([...pieces, bytes.subarray(done)])
}
