import { isUtf8 } from 'node:buffer'
import type { InitializeHook, LoadHook, ResolveHook } from 'node:module'
import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads'
import type { Sources } from './modules.js'

// Runs in Node.js's loader thread. Touches only the modules of a site, whose URLs carry a version.

const VERSION = 'zygote-version'

let arrivals: MessagePort | undefined
const kept = new Map<string, Uint8Array>()

/** The port brings the sources of each version before it is imported. */
export const initialize: InitializeHook<MessagePort | undefined> = (port) => {
  arrivals = port
}

function keptSource(url: string): Buffer | undefined {
  for (let next; (next = arrivals && receiveMessageOnPort(arrivals));)
    for (const [own, source] of next.message as Sources) kept.set(own, source)
  const source = /\.m?js\?/.test(url) ? kept.get(url) : undefined
  return source && Buffer.from(source)
}

/** Most sites import one class, and for that a thread need not load the whole server again. */
function packageFor(importer: string): string {
  const source = keptSource(importer)?.toString() ?? ''
  const rest = source.replace(/^import\s*\{\s*Identifier\s*\}\s*from\s*['"]zygote-netboot['"]/m, '')
  return rest !== source && !rest.includes('zygote-netboot') ? './identifier.js' : '../../index.js'
}

export const resolve: ResolveHook = async (specifier, context, next) => {
  const version = context.parentURL?.includes(VERSION)
    ? new URL(context.parentURL).searchParams.get(VERSION)
    : null
  // A site needs no node_modules of its own to import Identifier.
  if (version !== null && specifier === 'zygote-netboot')
    return next(new URL(packageFor(context.parentURL ?? ''), import.meta.url).href, context)
  // Helpers that a handler imports are loaded afresh with it.
  const isHelper = version !== null && /^\.\.?\//.test(specifier)
  let found
  try {
    found = await next(specifier, context)
  } catch (error) {
    const gone = isHelper && `${new URL(specifier, context.parentURL).href}?${VERSION}=${version}`
    if (!gone || !keptSource(gone)) throw error
    return { url: gone, format: 'module', shortCircuit: true }
  }
  const url = new URL(found.url)
  if (isHelper && !url.pathname.includes('/node_modules/')) url.searchParams.set(VERSION, version)
  if (!url.searchParams.has(VERSION)) return found
  return { ...found, url: url.href, format: url.pathname.endsWith('.js') ? 'module' : found.format }
}

/** A handler is read as every other file of a site is, in whatever encoding it was saved. */
export const load: LoadHook = async (url, context, next) => {
  const own = keptSource(url)
  const loaded = own
    ? ({ format: 'module', source: own, shortCircuit: true } as const)
    : await next(url, context)
  const { source } = loaded
  if (!url.includes(VERSION) || !Buffer.isBuffer(source) || (isUtf8(source) && !source.includes(0)))
    return loaded
  return { ...loaded, source: (await import('../formats/text-file.js')).decodeText(source) }
}
