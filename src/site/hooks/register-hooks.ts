import { register } from 'node:module'
import type { MessagePort } from 'node:worker_threads'

/** Node.js 26 warns that `register` is deprecated, but its successor is not in Node.js 20. */
export function registerModuleHooks(port?: MessagePort): void {
  const before = Object.getOwnPropertyDescriptor(process, 'noDeprecation')
  Reflect.defineProperty(process, 'noDeprecation', { value: true, configurable: true })
  try {
    register('./module-hooks.js', import.meta.url, port && { data: port, transferList: [port] })
  } finally {
    if (before) Reflect.defineProperty(process, 'noDeprecation', before)
    else Reflect.deleteProperty(process, 'noDeprecation')
  }
}
