import type { ServerResponse } from 'node:http'
import { SECOND } from '../../base/time.js'
import type { MachineEvent } from '../../store/records.js'
import type { Store } from '../../store/store.js'
import { writeHead } from '../server/head.js'
import { eventView } from './views.js'

/** Keeps proxies and clients from taking a quiet stream for a dead one. */
const HEARTBEAT_MS = 15 * SECOND
const BATCH_MS = 50
/** A reader that falls this far behind is cut off, and catches up by asking again. */
const MOST_UNREAD = 4_000_000

/** Sends each new event, from this appliance or another that shares its store, until the client or the server goes. */
export function streamEvents(store: Store, response: ServerResponse, stopping: AbortSignal): void {
  writeHead(response, 200, {
    'content-type': 'text/event-stream',
    'cache-control': 'no-store',
    'x-accel-buffering': 'no',
    connection: 'close',
  })
  if (response.req.method === 'HEAD' || response.destroyed || stopping.aborted) return void response.end()
  const write = (text: string): void => {
    if (response.writableLength > MOST_UNREAD) response.destroy()
    else response.write(text)
  }
  const batch: MachineEvent[] = []
  let flushing: NodeJS.Timeout | undefined
  const flush = (): void =>
    write(
      batch
        .splice(0)
        .map((event) => `data: ${JSON.stringify(eventView(event))}\n\n`)
        .join(''),
    )
  // Called on the path of a DHCP reply, so the work is left for later.
  const stopListening = store.onEvent((event) => {
    if (batch.push(event) === 1) flushing = setTimeout(flush, BATCH_MS)
  })
  const heartbeat = setInterval(() => write(':\n\n'), HEARTBEAT_MS)
  const end = (): void => {
    stopListening()
    clearTimeout(flushing)
    clearInterval(heartbeat)
    stopping.removeEventListener('abort', end)
    response.end()
  }
  stopping.addEventListener('abort', end)
  response.once('close', end)
  write(':\n\n')
}
