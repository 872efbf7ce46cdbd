import { statSync } from 'node:fs'
import { join } from 'node:path'
import { Worker } from 'node:worker_threads'
import { codeOf } from '../../base/errors.js'
import { MORE_MEMORY } from '../formats/yaml.js'
import { SourceError } from '../problems.js'
import { readHostFile, refusedHostFile, type HostFile, type HostFileName } from './read.js'

/** Text up to this size is read in a few milliseconds, which is less than a thread takes to start. */
const SMALL_FILE = 4096

function sizeOf(path: string): number {
  try {
    return statSync(path).size
  } catch {
    return 0
  }
}

/** As `readHostFile`, without holding the event loop. */
export async function readInBackground(
  config: string,
  name: HostFileName,
  signal: AbortSignal,
): Promise<HostFile> {
  signal.throwIfAborted()
  // A workbook's size says nothing of what it unpacks to.
  if (name !== 'hosts.xlsx' && sizeOf(join(config, name)) <= SMALL_FILE) return readHostFile(config, name)
  // The flags of the program that Zygote is part of, such as --input-type, are not for this thread.
  const worker = new Worker(new URL('worker.js', import.meta.url), {
    workerData: { config, name },
    execArgv: [],
  })
  const stop = (): void => void worker.terminate()
  signal.addEventListener('abort', stop)
  try {
    return await new Promise<HostFile>((resolve, reject) => {
      worker.on('message', resolve).on('error', reject)
      worker.on('exit', () => reject(new Error(`Reading config/${name} was stopped`)))
    })
  } catch (error) {
    if (codeOf(error) !== 'ERR_WORKER_OUT_OF_MEMORY') throw error
    const why = `Node.js ran out of memory while reading this file. ${MORE_MEMORY}`
    return refusedHostFile(new SourceError({ file: `config/${name}`, line: 1 }, why))
  } finally {
    signal.removeEventListener('abort', stop)
  }
}
