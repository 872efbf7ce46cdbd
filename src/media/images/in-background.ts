import { Worker } from 'node:worker_threads'
import { ZygoteError } from '../../base/errors.js'
import type { OnProgress } from '../../download/download.js'
import type { Manifest } from './manifest.js'

export interface Conversion {
  readonly source: string
  /** What messages call the source. */
  readonly label: string
  readonly output: string
}

export type ConversionMessage =
  | { readonly done: number; readonly total: number | undefined }
  | { readonly manifest: Manifest }
  | { readonly fault: string }

/** As `convert`, without holding the event loop. */
export async function convertInBackground(
  conversion: Conversion,
  { onProgress, signal }: { readonly onProgress: OnProgress; readonly signal?: AbortSignal },
): Promise<Manifest> {
  signal?.throwIfAborted()
  const worker = new Worker(new URL('worker.js', import.meta.url), { workerData: conversion, execArgv: [] })
  const stop = (): void => void worker.terminate()
  signal?.addEventListener('abort', stop)
  try {
    return await new Promise<Manifest>((resolve, reject) => {
      worker.on('message', (message: ConversionMessage) => {
        if ('manifest' in message) resolve(message.manifest)
        else if ('fault' in message)
          reject(new ZygoteError(`${conversion.label} ${message.fault}`, 'conflict'))
        else onProgress(message.done, message.total)
      })
      worker.on('error', reject)
      worker.on('exit', () =>
        reject(new ZygoteError(`Converting ${conversion.label} was stopped.`, 'unavailable')),
      )
    })
  } finally {
    signal?.removeEventListener('abort', stop)
  }
}
