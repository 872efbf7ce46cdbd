import { execFile } from 'node:child_process'
import { promisify } from 'node:util'

/** What a system command prints, in English. Administrators' commands are found for any user. */
export async function outputOf(
  command: string,
  args: readonly string[],
  timeout?: number,
  more: { readonly env?: NodeJS.ProcessEnv; readonly signal?: AbortSignal } = {},
): Promise<string> {
  const env = { ...process.env, PATH: `${process.env.PATH ?? ''}:/usr/sbin:/sbin`, LC_ALL: 'C', ...more.env }
  return (await promisify(execFile)(command, args, { ...more, env, timeout, maxBuffer: 64_000_000 })).stdout
}

/** The same, for a command that we can do without. Undefined if it is missing, fails or hangs. */
export function outputIfAny(command: string, ...args: string[]): Promise<string | undefined> {
  return outputOf(command, args, 5000).catch(() => undefined)
}
