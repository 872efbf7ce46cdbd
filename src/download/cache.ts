import { createHash } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import { join } from 'node:path'
import { codeOf, messageOf, ZygoteError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { OneAtATime } from '../base/one-at-a-time.js'
import { openReadable, type ReadableFile } from '../base/readable-file.js'
import { MINUTE, SECOND, type Clock } from '../base/time.js'
import { Arrival, TooLarge } from './arrival.js'
import { CacheFolder, type CacheEntry } from './cache-folder.js'
import { CACHING_HEADERS, mayStore, mustConfirm } from './freshness.js'
import type { Upstream } from './upstream.js'

type Headers = CacheEntry['headers']

export type Lookup =
  | {
      readonly kind: 'file'
      readonly file: ReadableFile
      readonly headers: Headers
      readonly how: 'hit' | 'miss' | 'stale'
    }
  /** It cannot be kept, so the caller passes it on, or asks for it itself. */
  | { readonly kind: 'pass'; readonly response?: Response }

const KEPT_HEADERS = ['content-type', 'etag', 'last-modified']

/** Why and how the upstream is asked. */
interface Need {
  readonly headOnly: boolean
  /** The copy is ruled out unless the upstream confirms it, or is away. */
  readonly strict: boolean
  readonly request: IncomingHttpHeaders
}

/** With a copy in hand, an upstream that is silent for this long counts as away, and is left alone for a while. */
const REVALIDATE_WITHIN_MS = 3 * SECOND
/** A slow mirror is not away when an old copy would do harm. dnf gives up after 30 s. */
const CONFIRM_WITHIN_MS = 15 * SECOND
const AWAY_FOR_MS = MINUTE

/** A pull-through cache: however many machines ask, a file crosses the uplink once. */
export class UpstreamCache {
  private readonly folders = new Map<string, CacheFolder>()
  private readonly arriving = new Map<
    string,
    { readonly arrival: Arrival; readonly size: number; readonly headers: Headers }
  >()
  private readonly perFile = new OneAtATime()
  private readonly awayUntil = new Map<string, number>()
  private readonly silentUntil = new Map<string, number>()
  private readonly running = new Set<AbortController>()
  private diskFullUntil = 0

  constructor(
    private readonly root: string,
    private readonly log: Logger,
    private readonly clock: Clock,
  ) {}

  /** With `headOnly`, starts no download. */
  lookUp(
    upstream: Upstream,
    path: string,
    headOnly: boolean,
    request: IncomingHttpHeaders = {},
  ): Promise<Lookup> {
    const key = createHash('sha256')
      .update(`${upstream.name} ${upstream.urlOf(path).href}`)
      .digest('hex')
    return this.perFile.run(key, async () => {
      const growing = this.arriving.get(key)
      if (growing)
        return {
          kind: 'file',
          file: growing.arrival.reader(growing.size),
          headers: growing.headers,
          how: 'hit',
        }
      const folder = this.folderOf(upstream)
      const entry = folder.use(key)
      const strict =
        entry !== undefined && mustConfirm(entry, upstream.urlOf(path).pathname, request, this.clock())
      const fresh = entry && !strict && this.clock() - entry.fetchedAt < upstream.settings.fresh
      const away = this.clock() < ((strict ? this.silentUntil : this.awayUntil).get(upstream.name) ?? 0)
      const held =
        entry && (fresh || away) ? await this.open(folder, key, entry, fresh ? 'hit' : 'stale') : undefined
      if (held) return held
      return headOnly && !entry
        ? { kind: 'pass' }
        : this.pull(upstream, path, key, { headOnly, strict, request })
    })
  }

  close(): void {
    for (const abort of this.running) abort.abort()
  }

  private folderOf({ name }: Upstream): CacheFolder {
    const folder =
      this.folders.get(name) ??
      new CacheFolder(join(this.root, encodeURIComponent(name).replaceAll('.', '%2E')))
    this.folders.set(name, folder)
    return folder
  }

  private async open(
    folder: CacheFolder,
    key: string,
    { headers }: CacheEntry,
    how: 'hit' | 'miss' | 'stale',
  ): Promise<Lookup | undefined> {
    try {
      return {
        kind: 'file',
        file: await openReadable(folder.pathOf(key)),
        headers: only(KEPT_HEADERS, Object.entries(headers)),
        how,
      }
    } catch {
      folder.drop(key)
      return undefined
    }
  }

  private async pull(
    upstream: Upstream,
    path: string,
    key: string,
    { headOnly, strict, request }: Need,
  ): Promise<Lookup> {
    const folder = this.folderOf(upstream)
    const entry = folder.use(key)
    const { etag, 'last-modified': modified } = entry?.headers ?? {}
    const headers = {
      // A cache further up must not answer with its own old copy.
      ...(request['cache-control'] && { 'cache-control': request['cache-control'] }),
      ...(request.pragma && { pragma: request.pragma }),
      ...(etag && { 'if-none-match': etag }),
      ...(modified && { 'if-modified-since': modified }),
    }
    const abort = new AbortController()
    const timer = entry && setTimeout(() => abort.abort(), strict ? CONFIRM_WITHIN_MS : REVALIDATE_WITHIN_MS)
    const init = { method: headOnly ? 'HEAD' : 'GET', headers, signal: abort.signal, verbatim: true }
    const began = this.clock()
    const response = await upstream.fetch(path, init).catch((error: unknown) => {
      if (!entry) throw error
      this.awayUntil.set(upstream.name, this.clock() + AWAY_FOR_MS)
      // A failure that comes at once costs nothing to try again.
      if (strict && this.clock() - began >= REVALIDATE_WITHIN_MS)
        this.silentUntil.set(upstream.name, this.clock() + AWAY_FOR_MS)
      this.log.warn({}, `${messageOf(error)} Cached copies are served meanwhile`)
    })
    clearTimeout(timer)
    // The copy is out of date, whether or not another takes its place.
    const replaced = response?.status === 200 && !headOnly
    if (replaced && mayStore(response)) return this.keep(upstream, key, response, abort)
    if (replaced || response?.status === 404 || response?.status === 410) folder.drop(key)
    if (response && (!entry || (response.status !== 304 && response.status < 500)))
      return { kind: 'pass', response }

    await response?.body?.cancel()
    if (entry && response?.status === 304) {
      const renewed = { ...entry.headers, age: '0', ...only(CACHING_HEADERS, response.headers) }
      folder.describe(key, { ...entry, headers: renewed, fetchedAt: this.clock() })
    }
    return (
      (entry && (await this.open(folder, key, entry, response?.status === 304 ? 'hit' : 'stale'))) ?? {
        kind: 'pass',
      }
    )
  }

  private async keep(
    upstream: Upstream,
    key: string,
    response: Response,
    abort: AbortController,
  ): Promise<Lookup> {
    const folder = this.folderOf(upstream)
    const cap = upstream.settings.cache
    const size = declaredSize(response)
    if (this.clock() < this.diskFullUntil || (size !== undefined && !folder.reserve(size, cap)))
      return { kind: 'pass', response }
    const headers = only(KEPT_HEADERS, response.headers)
    const arrival = await Arrival.create(`${folder.pathOf(key)}.part`).catch(() => undefined)
    if (!arrival) {
      folder.unreserve(size ?? 0)
      return { kind: 'pass', response }
    }

    const download = async (): Promise<CacheEntry> => {
      this.running.add(abort)
      try {
        await arrival.fill(response, cap, upstream.settings.timeout, abort)
        if (size === undefined) folder.makeRoom(arrival.written, cap)
        const stored = { ...headers, ...only(CACHING_HEADERS, response.headers) }
        const entry = { format: 1, size: arrival.written, headers: stored, fetchedAt: this.clock() } as const
        folder.add(key, arrival.path, entry)
        return entry
      } catch (error) {
        if (codeOf(error) === 'ENOSPC') this.diskFullUntil = this.clock() + AWAY_FOR_MS
        throw error
      } finally {
        folder.unreserve(size ?? 0)
        this.running.delete(abort)
        this.arriving.delete(key)
        await arrival.release()
      }
    }

    if (size !== undefined) {
      this.arriving.set(key, { arrival, size, headers })
      const file = arrival.reader(size)
      download().catch((error: unknown) =>
        this.log.warn({}, `A download from upstream "${upstream.name}" failed: ${messageOf(error)}`),
      )
      return { kind: 'file', file, headers, how: 'miss' }
    }
    // Firmware needs a length, so a file that comes without one is served once it is whole.
    try {
      return (await this.open(folder, key, await download(), 'miss')) ?? { kind: 'pass' }
    } catch (error) {
      if (error instanceof TooLarge) return { kind: 'pass' }
      throw new ZygoteError(
        `A download from upstream "${upstream.name}" failed: ${messageOf(error)}.`,
        'upstream',
      )
    }
  }
}

function only(names: readonly string[], headers: Iterable<[string, string]>): Headers {
  return Object.fromEntries([...headers].filter(([name]) => names.includes(name)))
}

/** Of an answer that was fetched verbatim. */
export function declaredSize({ headers }: Response): number | undefined {
  const length = headers.get('content-length')
  return length === null ? undefined : Number(length)
}
