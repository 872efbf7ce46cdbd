import { createHash } from 'node:crypto'
import { createRequire } from 'node:module'
import { PassThrough, type Readable } from 'node:stream'
import { messageOf } from '../../base/errors.js'
import { formatSize } from '../../base/size.js'
import { formatDuration, SECOND } from '../../base/time.js'
import type { LinkView, LoaderView } from '../../http/admin/api-types.js'
import { httpFetch } from '../../net/http-fetch.js'
import { findings, type Finding } from './finding.js'

const WITHIN_MS = 10 * SECOND

interface TftpPackage {
  createClient(options: { host: string; retries: number; timeout: number; windowSize: number }): {
    createGetStream(name: string): Readable
  }
}

interface Fetched {
  readonly digest: string
  readonly summary: string
}

async function measure(open: () => Promise<AsyncIterable<Uint8Array>>): Promise<Fetched> {
  const [began, hash] = [performance.now(), createHash('sha256')]
  let size = 0
  for await (const chunk of await open()) {
    hash.update(chunk)
    size += chunk.length
  }
  return {
    digest: hash.digest('hex'),
    summary: `${formatSize(size)} in ${formatDuration(performance.now() - began)}`,
  }
}

async function byHttp(url: string): Promise<AsyncIterable<Uint8Array>> {
  const { status, body } = await httpFetch(url, {
    signal: AbortSignal.timeout(WITHIN_MS),
    redirect: 'manual',
  })
  if (status === 200 && body) return body as AsyncIterable<Uint8Array>
  throw new Error(`it answered ${status}`)
}

/** One block at a time, as firmware does it, and with a client that shares no code with the server. */
function byTftp(host: string, name: string): Promise<AsyncIterable<Uint8Array>> {
  const tftp = createRequire(import.meta.url)('tftp') as TftpPackage
  const download = tftp
    .createClient({ host, retries: 3, timeout: SECOND, windowSize: 1 })
    .createGetStream(name)
  // It says "close" before its end, which an iterator would take for a failure.
  const relay = new PassThrough()
  return Promise.resolve(download.on('error', (error) => relay.destroy(error)).pipe(relay))
}

/** Fetches a loader both ways, from the addresses that machines on the link are given. Without an address, by HTTP only. */
export async function checkFetches(
  { name, address, url }: Pick<LinkView, 'name' | 'address' | 'url'>,
  loaders: readonly LoaderView[],
): Promise<Finding[]> {
  const [http, tftp] = [findings('http'), findings('tftp')]
  const host = address?.split('/')[0]
  const loader = loaders.find(({ size }) => size !== null)?.name
  // The server makes this file itself, so there is always something to fetch.
  const file = loader ?? 'autoexec.ipxe'
  const fileUrl = `${url ?? ''}/loaders/${encodeURI(file)}`
  const overHttp = await measure(() => byHttp(fileUrl)).catch(messageOf)
  const remedy =
    host && !fileUrl.includes(`//${host}`)
      ? 'Check http.url in config/zygote.yml, or BOOT_SERVER.'
      : `Let the HTTP port in on ${name}.`
  const first =
    typeof overHttp === 'string'
      ? http.fail(`Could not fetch ${fileUrl}: ${overHttp}.`, remedy)
      : http.ok(`Fetched ${fileUrl} (${overHttp.summary}).`)
  if (host === undefined) return [first]

  const overTftp = await measure(() => byTftp(host, file)).catch(messageOf)
  if (typeof overTftp === 'string') {
    const open = `Let UDP 69 in on ${name}. Replies come from other ports, so a firewall on the way needs its TFTP helper.`
    return [first, tftp.fail(`Could not fetch ${file} from ${host}: ${overTftp}.`, open)]
  }
  if (loader !== undefined && typeof overHttp !== 'string' && overHttp.digest !== overTftp.digest)
    return [
      first,
      tftp.fail(
        `${file} from ${host} is not the file that HTTP gives.`,
        'Look for another TFTP or HTTP server at those addresses.',
      ),
    ]
  return [first, tftp.ok(`Fetched ${file} from ${host} (${overTftp.summary}).`)]
}
