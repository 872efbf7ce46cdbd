import type { IncomingHttpHeaders } from 'node:http'

// Conditional requests for a file that exists (RFC 9110, section 13).

export interface Validators {
  readonly etag?: string
  readonly 'last-modified'?: string
}

/** The status to send in place of the file, if any. The order is that of section 13.2.2. */
export function conditionalStatus(asked: IncomingHttpHeaders, own: Validators): 304 | 412 | undefined {
  const { 'if-match': match, 'if-none-match': noneMatch } = asked
  const fails =
    match === undefined
      ? isModifiedSince(asked['if-unmodified-since'], own) === true
      : !lists(match, (tag) => isStrongly(tag, own))
  if (fails) return 412
  const isUnchanged =
    noneMatch === undefined
      ? isModifiedSince(asked['if-modified-since'], own) === false
      : lists(noneMatch, (tag) => opaque(tag) === opaque(own.etag))
  return isUnchanged ? 304 : undefined
}

/** Whether the part that a client asks for belongs with what it has already. */
export function isRangeCurrent({ 'if-range': asked }: IncomingHttpHeaders, own: Validators): boolean {
  return asked === undefined || isStrongly(String(asked), own) || asked === own['last-modified']
}

/** A tag may have a comma in it, and some origins leave its quotes out. */
function lists(field: string, matches: (tag: string) => boolean): boolean {
  return field === '*' || (field.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? []).some(matches)
}

function isStrongly(tag: string, { etag }: Validators): boolean {
  return tag === etag && !tag.startsWith('W/')
}

function opaque(tag: string | undefined): string | undefined {
  return tag?.replace(/^W\//, '')
}

/** Undefined unless both are dates. */
function isModifiedSince(date: string | undefined, own: Validators): boolean | undefined {
  // Date.parse finds a date in almost any text, and takes one without a zone for local time.
  if (date === undefined || !/\d\d:\d\d:\d\d (GMT|\d{4})$/.test(date)) return undefined
  const later = Date.parse(own['last-modified'] ?? '') - Date.parse(date.replace(/\d{4}$/, '$& GMT'))
  return Number.isNaN(later) ? undefined : later > 0
}
