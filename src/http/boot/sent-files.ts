import { extname } from 'node:path'
import { PLAIN_TEXT } from '../../render/handler.js'
import type { Exchange } from '../server/exchange.js'
import type { Sent } from '../server/send-file.js'
import type { BootServices } from './services.js'

/** UEFI decides by these what it has downloaded. HTML is left out on purpose: it would run with the dashboard's origin. */
const TYPES: ReadonlyMap<string, string> = new Map([
  ['.efi', 'application/efi'],
  ['.iso', 'application/vnd.efi-iso'],
  ['.img', 'application/vnd.efi-img'],
  ['.json', 'application/json'],
  ['.png', 'image/png'],
  ...['.txt', '.ipxe', '.cfg', '.sh', '.py', '.yml', '.yaml'].map((suffix) => [suffix, PLAIN_TEXT] as const),
])

export function fileHeaders(name: string, modified: Date, version: string): Record<string, string> {
  return {
    'content-type': TYPES.get(extname(name).toLowerCase()) ?? 'application/octet-stream',
    'x-content-type-options': 'nosniff',
    'last-modified': modified.toUTCString(),
    etag: `"${version}"`,
  }
}

export function recordSent(
  { machines, clock }: BootServices,
  { ip }: Exchange,
  kind: 'loader' | 'download',
  name: string,
  sent: Sent | undefined,
  began: number,
): void {
  // An image that is mounted over HTTP is read in thousands of ranges.
  if (!sent || sent.partial || ip === undefined) return
  const amount = { file: name, bytes: sent.bytes, ms: clock() - began }
  machines.recordAt(
    ip,
    sent.complete
      ? { type: 'transfer', by: 'HTTP', loader: kind === 'loader', ...amount }
      : { type: 'http-failed', ...amount },
  )
}
