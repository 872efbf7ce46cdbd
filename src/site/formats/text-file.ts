import { isUtf8 } from 'node:buffer'
import { readFileSync, statSync } from 'node:fs'
import { createRequire } from 'node:module'
import type Iconv from 'iconv-lite'
import { codeOf, messageOf } from '../../base/errors.js'
import { formatSize } from '../../base/size.js'
import { SourceError, type Problems } from '../problems.js'
import { WORKBOOK_NAMES, workbookKind } from './workbooks.js'

const LARGEST_FILE = 16_000_000

export function encodingOf(bytes: Buffer): string {
  const start = bytes.toString('hex', 0, 4)
  if (start === 'fffe0000') return 'utf-32le'
  if (start === '0000feff') return 'utf-32be'
  // Without a mark, UTF-16 shows in the zero half of each ASCII character.
  if (/^fffe|^(?!00)..00/.test(start)) return 'utf-16le'
  if (/^feff|^00(?!00)/.test(start)) return 'utf-16be'
  return isUtf8(bytes) ? 'utf-8' : 'windows-1252'
}

/** Piece by piece, because one replacement keeps all its matches in memory. */
function withLineFeeds(text: string): string {
  if (!text.includes('\r')) return text
  return text.replace(/[^]{1,65536}(?:(?<=\r)\r*\n?)?/g, (piece) =>
    piece.replace(/\r+\n?/g, (ends) => (ends.endsWith('\n') ? '\n' : '\n'.repeat(ends.length))),
  )
}

/** Text as editors and spreadsheets save it, with no byte-order mark and with LF line ends. */
export function decodeText(bytes: Buffer): string {
  const encoding = encodingOf(bytes)
  // Loaded only for a file that needs it.
  const iconv = (): typeof Iconv => createRequire(import.meta.url)('iconv-lite') as typeof Iconv
  return withLineFeeds(encoding === 'utf-8' ? bytes.toString() : iconv().decode(bytes, encoding))
    .replace(/^\ufeff+/, '')
    .replace(/\x1a\n?$/, '') // eslint-disable-line no-control-regex
}

/** Non-ASCII letters in a row, as in Cyrillic or Chinese, or a piece of UTF-8: neither occurs in Western text. */
const NOT_WINDOWS_1252 = /[\x80-\x9f\xa1-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]/

/** As `decodeText`, for a file that someone can save again: it is refused if its encoding is anyone's guess. */
export function decodeFile(bytes: Buffer, file: string): string {
  const raw = encodingOf(bytes) === 'windows-1252' ? bytes.toString('latin1') : ''
  const at = raw.search(NOT_WINDOWS_1252)
  if (at < 0) return decodeText(bytes)
  throw new SourceError(
    { file, line: raw.slice(0, at).split('\n').length },
    'The encoding of this line is neither UTF-8 nor Windows-1252. Save the file as UTF-8.',
  )
}

/** Undefined if the file is absent. */
export function readBytes(path: string, file: string): Buffer | undefined {
  try {
    if (statSync(path).size > LARGEST_FILE)
      throw new Error(`it is larger than the limit of ${formatSize(LARGEST_FILE)}`)
    return readFileSync(path)
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined
    throw new SourceError({ file, line: 1 }, `Cannot read this file: ${messageOf(error)}.`)
  }
}

/** Undefined if the file is absent, or if it is unreadable, which is reported. */
export function readTextFile(path: string, file: string, problems: Problems): string | undefined {
  try {
    const bytes = readBytes(path, file)
    const kind = bytes && workbookKind(bytes)
    if (kind)
      throw new SourceError({ file, line: 1 }, `This is ${WORKBOOK_NAMES[kind]}. Save it as plain text.`)
    return bytes && decodeFile(bytes, file)
  } catch (error) {
    if (!(error instanceof SourceError)) throw error
    problems.error(error.place, error.detail)
    return undefined
  }
}
