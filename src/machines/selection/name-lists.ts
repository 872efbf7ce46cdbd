import { ZygoteError } from '../../base/errors.js'
import { parseMac } from '../../net/mac.js'
import type { Machines } from '../machines.js'

type Finder = Pick<Machines, 'find'>

/** As host names and serials are. A word of an asset tag or of a VMware serial is not. */
const LIKE_A_NAME = /^(?=.*\d)([a-z]\S+|(?=.*[a-z])\S{5,})$/i

export async function isKnown(machines: Finder, name: string): Promise<boolean> {
  const { machines: found, host } = await machines.find(name)
  return found.length > 0 || host !== undefined
}

/** The names in a pasted list. Serials and asset tags may have spaces in them, so a space does not always part two. */
export async function namesIn(machines: Finder, text: string): Promise<string[]> {
  const split = async (line: string): Promise<string[]> => {
    const words = line.split(/[\s;]+/).filter(Boolean)
    if (parseMac(line) || (await isKnown(machines, line))) return [line]
    if (words.length < 2) return words
    const known = await Promise.all(words.map((word) => isKnown(machines, word)))
    if (words.every((word, index) => known[index] || parseMac(word) || LIKE_A_NAME.test(word))) return words
    if (!known.includes(true)) return [line]
    throw new ZygoteError(
      `"${line}" may be one name or several, and "${words[known.indexOf(false)] ?? ''}" is no known machine. Put commas between names.`,
      'invalid',
    )
  }
  if (await isKnown(machines, text)) return [text.trim()]
  const lines = text.split(/[,\t\r\n]/).flatMap((line) => line.trim() || [])
  return [...new Set((await Promise.all(lines.map(split))).flat())]
}

/** Whether a text that is given as one name can only be several. */
export async function isList(machines: Finder, text: string): Promise<boolean> {
  const words = text.split(/[\s,;]+/).filter(Boolean)
  if (words.length < 2 || parseMac(text) || (await isKnown(machines, text))) return false
  if (/[\r\n]/.test(text)) return true
  const known = await Promise.all(
    words.slice(0, 20).map(async (word) => parseMac(word) ?? isKnown(machines, word)),
  )
  return known.filter(Boolean).length > 1
}
