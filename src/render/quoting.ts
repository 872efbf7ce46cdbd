import { posix } from 'node:path'
import { parseJson } from '../base/params.js'
import { oneLine } from '../base/text.js'
import { HOLE, isMarked, unmarked, type Piece } from './client-text.js'
import { quoteCsv } from './quoting/csv.js'
import { Draft } from './quoting/draft.js'
import { quoteIpxe, quoteKickstart, quoteLines, quotePreseed } from './quoting/lines.js'
import { quoteJson, quotePython } from './quoting/python.js'
import { quoteShell } from './quoting/shell.js'
import { quoteXml } from './quoting/xml.js'
import { quoteYaml } from './quoting/yaml.js'

interface Language {
  readonly quote: (draft: Draft) => string
  /** How an output says what it is. */
  readonly declared?: RegExp
  /** The action's name. */
  readonly named?: RegExp
  /** What gives it away when neither tells. */
  readonly looks?: Pick<RegExp, 'test'>
}

function looksLikeJson(text: string): boolean {
  return /^(\[\s*)*\{/.test(text) && parseJson(text.replaceAll(HOLE, '1')) !== undefined
}

const LANGUAGES: readonly Language[] = [
  { quote: quoteIpxe, declared: /^#![ig]pxe/, named: /\.ipxe$/ },
  { quote: quoteShell, declared: /^#!.*\b(ba|da|a|k|z)?sh\b/, named: /\.(ba)?sh$/ },
  { quote: quotePython, declared: /^#!.*python/, named: /\.py$/ },
  { quote: quoteXml, declared: /^<\?xml/, named: /\.xml$/ },
  { quote: quoteJson, named: /\.(json|ign)$/, looks: { test: looksLikeJson } },
  { quote: quoteCsv, named: /\.csv$/ },
  {
    quote: quoteYaml,
    declared: /^(#cloud-config|%YAML)/,
    named: /\.ya?ml$|^(meta-data|network-config)$/,
    looks: /^(#.*\n\s*)*(---\s|- (set|header):|autoinstall:)/,
  },
  { quote: quotePreseed, named: /^preseed(\.|$)|\.(pre)?seed$/, looks: /^d-i[ \t]/m },
  { quote: quoteKickstart, named: /^(ks|kickstart)(\.|$)|\.ks$/, looks: /^%(packages|pre|post)\b/m },
]

/** A client's text without its control characters. */
export function printable({ text, form }: Piece): string {
  // The line breaks in JSON are its own layout.
  const lines = form === 'json' ? text.split('\n') : [text]
  return lines
    .map(oneLine)
    .join('\n')
    .replace(/[\ufffe\uffff]/g, ' ')
}

/**
 * Turns each marked piece of a client's text into mere text of the language that the output is in.
 * Throws Unquotable where that cannot be done. It needs only the marks, and nothing of the engine.
 */
export function quoteClientText(output: string, template: string): string {
  if (!isMarked(output)) return unmarked(output)
  const draft = Draft.of(output)
  const [text, action] = [draft.text.trimStart(), posix.parse(template).name]
  const language =
    LANGUAGES.find(({ declared }) => declared?.test(text)) ??
    LANGUAGES.find(({ named }) => named?.test(action)) ??
    LANGUAGES.find(({ looks }) => looks?.test(text))
  return (language?.quote ?? quoteLines)(draft)
}
