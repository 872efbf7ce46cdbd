import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { readFileSync, statSync } from 'node:fs'
import { register } from 'node:module'
import { dirname, relative, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { createContext, Script } from 'node:vm'
import { versionOf } from '../../base/confine.js'
import { codeOf, messageOf } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import { formatDuration } from '../../base/time.js'
import { SourceError, type Place } from '../problems.js'
import type { CurrentSite } from '../site.js'

export type Hook = (...args: unknown[]) => unknown

interface Loaded {
  readonly files: readonly string[]
  readonly version: string
  readonly hook: Promise<Hook>
}

/** Nothing else runs while a hook computes, so it gets far less time for that than for waiting. */
const LONGEST_BLOCK_MS = 1000
const HOOKS_REGISTERED = Symbol.for('zygote.moduleHooks')

/** Loads and runs a site's JavaScript: handlers and the identifier. */
export class SiteCode {
  private readonly modules = new Map<string, Loaded>()
  private guard: { readonly context: { call?: () => unknown }; readonly script: Script } | undefined

  constructor(
    private readonly site: CurrentSite,
    private readonly log: Logger,
  ) {}

  /** A module's default export, as of its last edit that could be loaded. */
  load(path: string): Promise<Hook> {
    const last = this.modules.get(path)
    if (last && last.version === versionOfAll(last.files)) return last.hook
    const files = [...withImports(path, new Set())]
    const version = versionOfAll(files)
    const hook = this.import(path, version).catch(async (error: unknown) => {
      const lastGood = await last?.hook.catch(() => undefined)
      if (!lastGood) throw error
      this.log.error({}, `${messageOf(error)} The last good version is still in use.`)
      return lastGood
    })
    this.modules.set(path, { files, version, hook })
    return hook
  }

  /** Runs site code within the time limit. `path` is the file that errors are blamed on. */
  async run<T>(path: string, call: (signal: AbortSignal) => T | Promise<T>): Promise<T> {
    const { timeout } = this.site().settings.handlers
    const abort = new AbortController()
    let timer: NodeJS.Timeout | undefined
    const tooSlow = (ms: number): SourceError =>
      new SourceError(
        this.placeOf(path),
        `It timed out: no answer within ${formatDuration(ms)} (handlers.timeout).`,
      )
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        reject(tooSlow(timeout))
        abort.abort()
      }, timeout)
    })
    const block = Math.max(1, Math.ceil(Math.min(timeout, LONGEST_BLOCK_MS)))
    try {
      return await Promise.race([this.interruptible(() => call(abort.signal), block), deadline])
    } catch (error) {
      if (error instanceof SourceError) throw error
      if ((error as { code?: unknown } | undefined)?.code === 'ERR_SCRIPT_EXECUTION_TIMEOUT')
        throw tooSlow(block)
      throw new SourceError(this.placeOf(path, error), messageOf(error).replace(/(?<![.?!])$/, '.'))
    } finally {
      clearTimeout(timer)
    }
  }

  /** A timer cannot end a loop that never yields, but the watchdog of `vm` can. */
  private interruptible<T>(call: () => T, timeout: number): T {
    this.guard ??= { context: createContext({}), script: new Script('call()') }
    this.guard.context.call = call
    return this.guard.script.runInContext(this.guard.context, { timeout, displayErrors: false }) as T
  }

  private async import(path: string, version: string): Promise<Hook> {
    // Node.js keeps hooks for the life of the process, so they are registered once however many servers it has.
    if (!(HOOKS_REGISTERED in globalThis)) register('./module-hooks.js', import.meta.url)
    Object.assign(globalThis, { [HOOKS_REGISTERED]: true })
    const url = `${pathToFileURL(path).href}?zygote-version=${createHash('sha256').update(version).digest('hex').slice(0, 16)}`
    const module = await this.run(path, async () => {
      try {
        return (await import(url)) as { default?: unknown }
      } catch (error) {
        if (!(error instanceof SyntaxError)) throw error
        throw new SourceError({ ...this.placeOf(path), line: syntaxErrorLine(path) }, `${error.message}.`)
      }
    })
    if (typeof module.default === 'function') return module.default as Hook
    throw new SourceError(this.placeOf(path), 'It must have a function as its default export.')
  }

  private placeOf(path: string, error?: unknown): Place {
    const stack = error instanceof Error ? (error.stack ?? '') : ''
    const line = /^[^:\n]*:(\d+)/.exec(stack.split(pathToFileURL(path).href)[1] ?? '')?.[1]
    return { file: relative(this.site().paths.dir, path), line: Number(line ?? 1) }
  }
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

function withImports(path: string, found: Set<string>): Set<string> {
  if (found.has(path)) return found
  found.add(path)
  try {
    for (const [, name = ''] of readFileSync(path, 'utf8').matchAll(
      /(?:from|import)\s*\(?['"](\.\.?\/[^'"]+)['"]/g,
    )) {
      withImports(resolve(dirname(path), name), found)
    }
  } catch {
    // The import itself reports a missing file.
  }
  return found
}

function versionOfAll(files: readonly string[]): string {
  return files
    .map((file) => {
      try {
        return versionOf(statSync(file))
      } catch (error) {
        return codeOf(error)
      }
    })
    .join()
}
