import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'

function capitalised(name: string): string {
  return name.toLowerCase().replace(/(?<=^|-)[a-z]/g, (letter) => letter.toUpperCase())
}

/** The irregular names, and those that are sent too often to be worked out each time. */
const SPELLINGS: ReadonlyMap<string, string> = new Map(
  [
    'Accept-Ranges',
    'Cache-Control',
    'Content-Length',
    'Content-Range',
    'Content-Type',
    'ETag',
    'Last-Modified',
    'WWW-Authenticate',
    'X-Content-Type-Options',
  ].map((name) => [name.toLowerCase(), name]),
)

/** Every response begins here, because GRUB knows a header's name only in its usual capitals. */
export function writeHead(
  response: ServerResponse,
  status: number,
  headers: OutgoingHttpHeaders,
): ServerResponse {
  const spelt: OutgoingHttpHeaders = {}
  for (const name in headers) spelt[SPELLINGS.get(name) ?? capitalised(name)] = headers[name]
  return response.writeHead(status, spelt)
}
