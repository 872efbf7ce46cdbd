import { WORD } from '../client-text.js'
import type { Draft } from './draft.js'

function quoteField(field: Draft): string {
  const isQuoted = field.text.startsWith('"')
  // A spreadsheet runs a cell that starts like a formula.
  const inert = (text: string, at: number): string =>
    /^"?\s*$/.test(field.text.slice(0, at)) && !WORD.test(text) ? text.replace(/^(?=\s*[=+@-])/, "'") : text
  if (isQuoted) return field.fill(({ text }, at) => inert(text, at).replaceAll('"', '""'))
  let needsQuotes = false as boolean
  const value = field.fill(({ text }, at) => ((needsQuotes ||= /[",;]/.test(text)), inert(text, at)))
  return needsQuotes ? `"${value.replaceAll('"', '""')}"` : value
}

export function quoteCsv(draft: Draft): string {
  const first = /.+/.exec(draft.text.replace(/"[^"]*"/g, '""'))?.[0] ?? ''
  const separator = [',', ';', '\t'].find((candidate) => first.includes(candidate)) ?? ','
  return draft.fillEach(new RegExp(`(?:"[^"]*")+|[^${separator}\\r\\n]+`, 'g'), quoteField)
}
