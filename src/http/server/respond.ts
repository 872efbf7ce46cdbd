import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { ZygoteError, type Refusal } from '../../base/errors.js'
import { PLAIN_TEXT } from '../../render/handler.js'
import { writeHead } from './head.js'

const STATUSES: Readonly<Record<Refusal, number>> = {
  invalid: 400,
  forbidden: 403,
  missing: 404,
  conflict: 409,
  'too-large': 413,
  failed: 500,
  upstream: 502,
  unavailable: 503,
  timeout: 504,
}

export function statusOf(error: unknown): number {
  return error instanceof ZygoteError ? STATUSES[error.refusal] : 500
}

const TEXT_HEADERS = { 'content-type': PLAIN_TEXT }

/** Always with a length: firmware cannot read a chunked reply. */
export function send(
  response: ServerResponse,
  status: number,
  body: string | Buffer,
  headers: OutgoingHttpHeaders = TEXT_HEADERS,
): void {
  const length = Buffer.byteLength(body)
  writeHead(response, status, {
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    ...headers,
    'content-length': length,
  })
  // ASCII is copied as it is, where UTF-8 would be encoded character by character.
  response.end(body, length === body.length ? 'latin1' : 'utf8')
}

export function sendJson(
  response: ServerResponse,
  status: number,
  value: unknown,
  headers: OutgoingHttpHeaders = {},
): void {
  send(response, status, `${JSON.stringify(value, null, 2)}\n`, {
    'content-type': 'application/json',
    ...headers,
  })
}

/** Text from outside as a header's value. */
export function headerText(text: string): string {
  return text.slice(0, 1000).replace(/[^ -~]/g, '?')
}
