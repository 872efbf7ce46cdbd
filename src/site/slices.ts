import { setImmediate as nextTurn } from 'node:timers/promises'

const SLICE_MS = 4

/** For a long loop: it pauses every few milliseconds, so that sockets are served meanwhile. */
export async function* inSlices<T>(items: Iterable<T>, signal?: AbortSignal): AsyncGenerator<T> {
  let pauseAt = 0
  for (const item of items) {
    if (performance.now() > pauseAt) {
      await nextTurn(undefined, { signal })
      pauseAt = performance.now() + SLICE_MS
    }
    yield item
  }
}
