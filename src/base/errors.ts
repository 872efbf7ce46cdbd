/** Why something was refused. HTTP turns these into statuses, the command line into exit codes. */
export type Refusal =
  | 'invalid'
  | 'forbidden'
  | 'missing'
  | 'conflict'
  | 'too-large'
  | 'unavailable'
  | 'upstream'
  | 'timeout'
  | 'failed'

/** An error whose message is complete for a person: what happened, where, and what to do next. */
export class ZygoteError extends Error {
  override name = 'ZygoteError'

  constructor(
    message: string,
    readonly refusal: Refusal = 'failed',
  ) {
    super(message)
  }
}

export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error)
  // A name with several addresses fails with one error for each, and no message.
  if (error instanceof AggregateError && error.message === '') return messageOf(error.errors[0])
  // A handler's fetch says only "fetch failed" and keeps the reason in `cause`.
  return error.cause instanceof Error ? `${error.message} (${error.cause.message})` : error.message
}

/** The system error code, such as ENOENT. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined
}
