import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import { messageOf } from '../../base/errors.js'
import { formatDuration } from '../../base/time.js'
import { SourceError } from '../problems.js'
import type { SiteModule } from './modules.js'

export type Hook = (...args: unknown[]) => unknown

/** Work that involves a site's code. It may be done in another thread, so its input and output are plain data. */
export interface Task<Input = never, Output = unknown> {
  readonly name: string
  /** `hook` is the default export of the call's module, if it has one. */
  run(input: Input, hook: Hook | undefined, signal: AbortSignal): Promise<Output>
}

/** The file that errors are blamed on: its path, and its name in the site. */
export interface Blamed {
  readonly path: string
  readonly file: string
}

export interface Call<Input = unknown, Output = unknown> extends Blamed {
  readonly task: Task<Input, Output>
  readonly input: Input
  readonly module: SiteModule | undefined
  readonly timeout: number
}

/** Where a site's code runs. */
export interface Runner {
  run<Input, Output>(call: Call<Input, Output>): Promise<Output>
  close(): void
}

/** Only loads the module. */
export const LOAD: Task<undefined, undefined> = { name: 'load', run: () => Promise.resolve(undefined) }

export function timedOut({ file }: Pick<Blamed, 'file'>, ms: number): SourceError {
  return new SourceError(
    { file, line: 1 },
    `It timed out: no answer within ${formatDuration(ms)} (handlers.timeout).`,
  )
}

export function blame({ path, file }: Blamed, error: unknown): SourceError {
  if (error instanceof SourceError) return error
  const stack = error instanceof Error ? (error.stack ?? '') : ''
  const line = /^[^:\n]*:(\d+)/.exec(stack.split(pathToFileURL(path).href)[1] ?? '')?.[1]
  return new SourceError({ file, line: Number(line ?? 1) }, messageOf(error).replace(/(?<![.?!])$/, '.'))
}

/** A module's default export. The hooks of module-hooks.ts must have been registered. */
export async function importHook({ path, file }: Blamed, url: string): Promise<Hook> {
  const module = (await import(url).catch((error: unknown) => {
    if (!(error instanceof SyntaxError)) throw error
    throw new SourceError({ file, line: syntaxErrorLine(path) }, `${error.message}.`)
  })) as { default?: unknown }
  if (typeof module.default === 'function') return module.default as Hook
  throw new SourceError({ file, line: 1 }, 'It must have a function as its default export.')
}

/** A module's syntax error does not say where it is, but `node --check` does. */
function syntaxErrorLine(path: string): number {
  const options = { input: readFileSync(path), encoding: 'utf8', env: {} } as const
  return Number(
    /\[stdin\]:(\d+)/.exec(
      spawnSync(process.execPath, ['--check', '--input-type=module'], options).stderr,
    )?.[1] ?? 1,
  )
}
