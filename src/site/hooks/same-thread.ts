import { createContext, Script } from 'node:vm'
import { blame, importHook, timedOut, type Call, type Hook, type Runner } from './calls.js'
import { registerModuleHooks } from './register-hooks.js'

/** Nothing else runs while a hook computes, so it gets far less time for that than for waiting. */
const LONGEST_BLOCK_MS = 1000
const HOOKS_REGISTERED = Symbol.for('zygote.moduleHooks')

/** Runs site code where it is called: for commands that serve nothing, and for a function that a program gave us. */
export class SameThread implements Pick<Runner, 'run'> {
  private readonly hooks = new Map<string, Hook>()
  private guard: { readonly context: { call?: () => unknown }; readonly script: Script } | undefined

  async run<Input, Output>(call: Call<Input, Output>): Promise<Output> {
    const { task, input, module } = call
    const hook = module && (this.hooks.get(module.url) ?? (await this.import(call, module.url)))
    return this.limited(call, (signal) => task.run(input, hook, signal))
  }

  private async import(call: Omit<Call, 'task'>, url: string): Promise<Hook> {
    // Node.js keeps hooks for the life of the process, so they are registered once however many sites it has.
    if (!(HOOKS_REGISTERED in globalThis)) registerModuleHooks()
    Object.assign(globalThis, { [HOOKS_REGISTERED]: true })
    const hook = await this.limited(call, () => importHook(call, url))
    this.hooks.set(url, hook)
    return hook
  }

  private async limited<T>(call: Omit<Call, 'task'>, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const { timeout } = call
    const abort = new AbortController()
    let timer: NodeJS.Timeout | undefined
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        reject(timedOut(call, timeout))
        abort.abort()
      }, timeout)
    })
    const block = Math.max(1, Math.ceil(Math.min(timeout, LONGEST_BLOCK_MS)))
    try {
      return await Promise.race([this.interruptible(() => work(abort.signal), block), deadline])
    } catch (error) {
      const wasStopped = (error as { code?: unknown } | undefined)?.code === 'ERR_SCRIPT_EXECUTION_TIMEOUT'
      throw wasStopped ? timedOut(call, block) : blame(call, error)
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
}
