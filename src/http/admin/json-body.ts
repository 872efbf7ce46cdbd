import type { IncomingMessage } from 'node:http'
import type * as z from 'zod'
import { ZygoteError } from '../../base/errors.js'
import { Problems } from '../../site/problems.js'
import { validate } from '../../site/validate.js'
import { LARGEST_ADMIN_BODY, paramsOf, parseBody, readBody } from '../server/request.js'

/** An API request's body, checked, with mistakes worded as they are for a site's files. */
export async function jsonBody<T>(request: IncomingMessage, schema: z.ZodType<T>): Promise<T> {
  const value = paramsOf(await parseBody(request, await readBody(request, LARGEST_ADMIN_BODY)))
  const problems = new Problems()
  const body = validate(schema, { value, at: () => ({ file: 'body', line: 1 }) }, problems)
  if (body !== undefined && problems.errors.length === 0) return body
  const messages = problems.errors.slice(0, 10).map(({ message }) => message)
  throw new ZygoteError(messages.join(' '), 'invalid')
}
