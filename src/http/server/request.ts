import type { IncomingMessage } from 'node:http'
import { messageOf, ZygoteError } from '../../base/errors.js'
import { DEEPEST_NESTING, parseFields, tooDeep } from '../../base/nested-query.js'
import { isParams, nestsDeeperThan, type Params } from '../../base/params.js'
import { formatSize } from '../../base/size.js'
import { decodeText } from '../../site/formats/text-file.js'
import { isLoopback, parseIpv4, type Ipv4 } from '../../net/ipv4.js'

/** From the boot network, and from administrators, who may queue a whole site at once. */
export const LARGEST_BODY = 1_000_000
export const LARGEST_ADMIN_BODY = 16_000_000

/** The address at the other end of the connection. */
export function peerOf({ socket }: IncomingMessage): Ipv4 | undefined {
  return parseIpv4(socket.remoteAddress ?? '')
}

/** The client's address. A proxy on this host is believed about it; no one else is. */
export function clientOf(request: IncomingMessage): Ipv4 | undefined {
  const peer = peerOf(request)
  const forwarded = request.headers['x-forwarded-for']
  if (forwarded === undefined || peer === undefined || !isLoopback(peer)) return peer
  return parseIpv4(String(forwarded).split(',').at(-1)?.trim() ?? '') ?? peer
}

export function readBody(request: IncomingMessage, limit: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const refuse = (): void =>
      reject(new ZygoteError(`The body is larger than the limit of ${formatSize(limit)}.`, 'too-large'))
    if (Number(request.headers['content-length']) > limit) return refuse()
    let chunks: Buffer[] = []
    let size = 0
    request.on('data', (chunk: Buffer) => {
      if ((size += chunk.length) <= limit) return void chunks.push(chunk)
      chunks = []
      refuse()
    })
    request.on('end', () => resolve(Buffer.concat(chunks)))
    request.on('error', () => reject(new ZygoteError('The request was cut off.', 'invalid')))
  })
}

export type Body =
  | { readonly kind: 'fields'; readonly value: Params }
  | { readonly kind: 'json'; readonly value: unknown }
  | { readonly kind: 'other' }

/** `curl -d` and wget call everything a form, so a form that opens like JSON is read as JSON. */
export async function parseBody({ headers }: IncomingMessage, body: Buffer): Promise<Body> {
  if (body.length === 0) return { kind: 'fields', value: {} }
  const type = headers['content-type'] ?? ''
  if (/^multipart\/form-data/i.test(type)) return { kind: 'fields', value: await parseMultipart(type, body) }
  const isForm = type === '' || /^application\/x-www-form-urlencoded/i.test(type)
  if (!isForm && !/^[^;]*[/+]json\b/i.test(type)) return { kind: 'other' }
  const text = decodeText(body)
  if (isForm && !/^\s*(\{|\[\s*[{"\]\d[])/.test(text))
    return { kind: 'fields', value: parseFields(text.trim()) }
  let value: unknown
  try {
    value = JSON.parse(text)
  } catch (error) {
    // The parser quotes the text, which may hold a password and would be logged.
    throw new ZygoteError(
      `The body is not valid JSON: ${messageOf(error).replace(/, (\.\.\.)?".*/s, '')}.`,
      'invalid',
    )
  }
  if (nestsDeeperThan(value, DEEPEST_NESTING)) throw tooDeep()
  return { kind: 'json', value }
}

/** What `curl -F` sends. */
async function parseMultipart(type: string, body: Buffer): Promise<Params> {
  try {
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- only for being unbounded, and this body is bounded
    const form = await new Response(body, { headers: { 'content-type': type } }).formData()
    const fields = new URLSearchParams()
    for (const [name, value] of form)
      fields.append(name, typeof value === 'string' ? value : await value.text())
    return parseFields(fields.toString())
  } catch (error) {
    throw error instanceof ZygoteError
      ? error
      : new ZygoteError('The body is not a valid multipart form.', 'invalid')
  }
}

/** A body that must be parameters. */
export function paramsOf(body: Body): Params {
  if (body.kind !== 'other' && isParams(body.value)) return body.value
  throw new ZygoteError('The body must be a form or a JSON object.', 'invalid')
}
