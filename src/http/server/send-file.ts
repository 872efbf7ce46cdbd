import parseRange from 'range-parser'
import type { ReadableFile } from '../../base/readable-file.js'
import { conditionalStatus, isRangeCurrent } from './conditions.js'
import type { Exchange } from './exchange.js'
import { writeHead } from './head.js'
import { send } from './respond.js'

export interface Sent {
  readonly bytes: number
  /** The client got all that it asked for. */
  readonly complete: boolean
  readonly partial: boolean
  /** It was cut short because the file was overwritten. */
  readonly changed?: boolean
}

/** Sends a file with HEAD, Range and conditional requests, and closes it. Undefined if no body was due. */
export async function sendFile(
  { request, response, bodyWriter }: Exchange,
  file: ReadableFile,
  headers: Readonly<Record<string, string>>,
): Promise<Sent | undefined> {
  try {
    const asked = request.headers
    const status = conditionalStatus(asked, headers)
    if (status === 304) return void writeHead(response, 304, headers).end()
    if (status === 412) {
      send(response, 412, 'The file is not the version that was asked for.\n')
      return undefined
    }

    const ranges =
      asked.range?.startsWith('bytes=') && isRangeCurrent(asked, headers)
        ? parseRange(file.size, asked.range, { combine: true })
        : undefined
    if (ranges === -1) {
      send(response, 416, 'That range is beyond the end of the file.\n', {
        'content-range': `bytes */${file.size}`,
      })
      return undefined
    }
    // Several ranges get the whole file, which RFC 9110 allows.
    const range = typeof ranges === 'object' && ranges.length === 1 ? ranges[0] : undefined
    const [start, end] = range ? [range.start, range.end + 1] : [0, file.size]
    writeHead(response, range ? 206 : 200, {
      ...headers,
      ...(range && { 'content-range': `bytes ${start}-${range.end}/${file.size}` }),
      'accept-ranges': 'bytes',
      'content-length': end - start,
    })
    if (request.method === 'HEAD') return void response.end()
    const bytes = await bodyWriter.send(file, start, end, response)
    const complete = bytes === end - start
    return {
      bytes,
      complete,
      partial: end - start < file.size,
      changed: !complete && file.isUnchanged?.() === false,
    }
  } finally {
    await file.close()
  }
}
