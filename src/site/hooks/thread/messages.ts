import type { MessagePort } from 'node:worker_threads'
import type { SourceError } from '../../problems.js'
import type { Blamed } from '../calls.js'
import type { Sources } from '../modules.js'

// What passes between the server's thread and one that runs a site's code.

/** Places in the memory that both share, which can be read while the site's code computes. */
export const SLOT = {
  /** Goes up with each callback of the event loop, so it stands still in a loop of any kind. */
  turns: 0,
  /** The call whose code ran last, even if it has been answered; 0 for none. */
  call: 1,
  /** That call's `fileNumber`. */
  file: 2,
  /** Lines of output and of the log that the server has not yet taken. */
  unwritten: 3,
  /** 1 once a question has been answered. */
  answered: 4,
} as const

export const MOST_MEMORY_MB = 512

export interface ThreadData {
  readonly shared: Int32Array
  /** Our own, because a site's code can reach `parentPort`. */
  readonly port: MessagePort
  readonly answers: MessagePort
  readonly data: unknown
}

export interface CallMessage extends Blamed {
  readonly type: 'call'
  readonly id: number
  readonly fileNumber: number
  readonly task: string
  readonly input: unknown
  readonly url: string | undefined
  readonly sources: Sources | undefined
}

export type ToThread =
  CallMessage | { readonly type: 'abort'; readonly id: number } | { readonly type: 'ping' }

export type Failure = Pick<SourceError, 'place' | 'detail' | 'missing'>

export type FromThread =
  | { readonly type: 'ready' | 'out-of-memory' }
  | { readonly type: 'done'; readonly id: number; readonly output: unknown }
  | { readonly type: 'failed'; readonly id: number; readonly failure: Failure }
  /** `id` is the call that left a promise rejected, which may be why it never answers. */
  | {
      readonly type: 'uncaught'
      readonly id: number
      readonly failure: Failure
      readonly message: string
      readonly stack: string | undefined
    }
  | { readonly type: 'output'; readonly stream: 'stdout' | 'stderr'; readonly bytes: Uint8Array }
  | { readonly type: 'question'; readonly question: string }
