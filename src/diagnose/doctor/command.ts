import { execFile } from 'node:child_process'
import { promisify } from 'node:util'

/** What a system command prints. Undefined if it is missing or fails. */
export async function outputOf(command: string, ...args: string[]): Promise<string | undefined> {
  const env = { ...process.env, PATH: `${process.env.PATH ?? ''}:/usr/sbin:/sbin`, LC_ALL: 'C' }
  try {
    return (await promisify(execFile)(command, args, { env, timeout: 5000, maxBuffer: 64_000_000 })).stdout
  } catch {
    return undefined
  }
}
