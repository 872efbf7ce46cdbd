import { isUtf8 } from 'node:buffer'
import type { LoadHook, ResolveHook } from 'node:module'

// Runs in Node.js's loader thread. Touches only the modules of a site, whose URLs carry a version.

const VERSION = 'zygote-version'

export const resolve: ResolveHook = async (specifier, context, next) => {
  const version = context.parentURL?.includes(VERSION)
    ? new URL(context.parentURL).searchParams.get(VERSION)
    : null
  // A site needs no node_modules of its own to import Identifier.
  if (version !== null && specifier === 'zygote-netboot')
    return next(new URL('../../index.js', import.meta.url).href, context)
  const found = await next(specifier, context)
  const url = new URL(found.url)
  // Helpers that a handler imports are loaded afresh with it.
  if (version !== null && /^\.\.?\//.test(specifier) && !url.pathname.includes('/node_modules/'))
    url.searchParams.set(VERSION, version)
  if (!url.searchParams.has(VERSION)) return found
  return { ...found, url: url.href, format: url.pathname.endsWith('.js') ? 'module' : found.format }
}

/** A handler is read as every other file of a site is, in whatever encoding it was saved. */
export const load: LoadHook = async (url, context, next) => {
  const loaded = await next(url, context)
  const { source } = loaded
  if (!url.includes(VERSION) || !Buffer.isBuffer(source) || (isUtf8(source) && !source.includes(0)))
    return loaded
  return { ...loaded, source: (await import('../formats/text-file.js')).decodeText(source) }
}
