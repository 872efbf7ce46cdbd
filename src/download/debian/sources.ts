import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { listFolder } from '../../base/confine.js'
import { ZygoteError } from '../../base/errors.js'

/** A Debian mirror. With no keyrings, only Debian's own keys are trusted. */
export interface Source {
  readonly url: string
  /** Paths, or the text of a key. */
  readonly keyrings: readonly string[]
}

export interface MirrorOptions {
  /** In place of this host's apt sources. */
  readonly mirror?: string | undefined
  readonly keyring?: string | undefined
}

const DEFAULT_MIRROR = 'https://deb.debian.org/debian'
const DEBIAN_SUITE = /^(bullseye|bookworm|trixie|forky|sid|(old)*stable|testing|unstable)$/

interface Line {
  readonly urls: readonly string[]
  readonly suites: readonly string[]
  readonly signedBy: string | undefined
}

/** The mirrors to try, in order. */
export function sourcesFor({ mirror, keyring }: MirrorOptions): Source[] {
  if (mirror !== undefined && !(/^https?:\/\//.test(mirror) && URL.canParse(mirror)))
    throw new ZygoteError(`--mirror must be a URL such as ${DEFAULT_MIRROR}, not "${mirror}".`)
  if (keyring !== undefined && !existsSync(keyring))
    throw new ZygoteError(`There is no keyring at ${keyring}.`)
  const last = { url: withoutSlash(mirror ?? DEFAULT_MIRROR), keyrings: [] }
  const sources = mirror === undefined ? [...hostSources(), last] : [last]
  return keyring === undefined ? sources : sources.map(({ url }) => ({ url, keyrings: [keyring] }))
}

/** The mirrors in apt's folder that may be Debian's, each with the keys that apt trusts for it. */
export function hostSources(apt: string = '/etc/apt'): Source[] {
  const within = (folder: string, pattern: RegExp): string[] =>
    [join(apt, folder), ...listFolder(join(apt, `${folder}.d`)).map((name) => join(apt, `${folder}.d`, name))]
      .filter((path) => pattern.test(path))
      .filter((path) => existsSync(path))
  const trusted = within('trusted.gpg', /\.(gpg|asc)$/)
  const sources = new Map<string, Source>()
  for (const path of within('sources.list', /\.(list|sources)$/)) {
    const text = readable(path).replace(/^\s*#.*\n?/gm, (comment) => (/^\s*\n/.test(comment) ? '\n' : ''))
    for (const { urls, suites, signedBy = '' } of path.endsWith('.list') ? oneLine(text) : deb822(text)) {
      if (!suites.some((suite) => DEBIAN_SUITE.test(suite))) continue
      const own = signedBy.includes('-----BEGIN')
        ? [signedBy]
        : (signedBy.match(/(?<![^\s,])\/[^\s,]+/g) ?? [])
      for (const url of urls.filter((given) => /^https?:/.test(given)).map(withoutSlash))
        if (!sources.has(url)) sources.set(url, { url, keyrings: signedBy ? own : trusted })
    }
  }
  return [...sources.values()]
}

function withoutSlash(url: string): string {
  return url.replace(/\/+$/, '')
}

/** A list with a password in it may be for root's eyes only. */
function readable(path: string): string {
  try {
    return readFileSync(path, 'utf8')
  } catch {
    return ''
  }
}

function oneLine(text: string): Line[] {
  return [...text.matchAll(/^\s*deb\s+(?:\[(.*?)\]\s*)?(\S+)\s+(\S+)\s+(.*)/gm)]
    .filter(([, , , , components = '']) => components.split(/\s+/).includes('main'))
    .map(([, options = '', url = '', suite = '']) => ({
      urls: [url],
      suites: [suite],
      signedBy: /signed-by=(\S+)/.exec(options)?.[1],
    }))
}

function deb822(text: string): Line[] {
  return text.split(/\n\s*\n/).flatMap((paragraph) => {
    const fields = fieldsIn(paragraph)
    const words = (name: string): string[] => fields.get(name)?.split(/\s+/) ?? []
    const isUsed = words('types').includes('deb') && fields.get('enabled') !== 'no'
    return isUsed && words('components').includes('main')
      ? { urls: words('uris'), suites: words('suites'), signedBy: fields.get('signed-by') }
      : []
  })
}

/** One paragraph of a Debian control file, by the names of its fields in lower case. */
export function fieldsIn(paragraph: string): Map<string, string> {
  const fields = [...paragraph.matchAll(/^([\w-]+):(.*(?:\n[ \t].*)*)/gm)]
  return new Map(fields.map(([, name = '', value = '']) => [name.toLowerCase(), value.trim()]))
}
