import { ZygoteError } from '../../base/errors.js'
import { parseIpv4 } from '../../net/ipv4.js'
import { parseMac } from '../../net/mac.js'
import { hostIdentifiers } from '../../site/hosts.js'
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
  const lines = text.split(/[,\t\r\n]/).flatMap((line) => unquoted(line) || [])
  return [...new Set((await Promise.all(lines.map(split))).flat().map(unquoted))]
}

/** A list that was copied from CSV or JSON has its names in quotes. */
function unquoted(name: string): string {
  return name
    .trim()
    .replace(/^(["'])([^"']*)\1$/, '$2')
    .trim()
}

/** What a name means now. With one of the ids, a job goes there whatever is renamed before it is queued. */
export interface Meaning {
  readonly name: string
  readonly machine_id: string | null
  readonly host_id: string | null
  readonly macs: readonly string[]
  /** How many of the machines that have been seen have this name. */
  readonly machines: number
}

/** One for each machine, under the first of its names. A pasted row often has a name, a serial and a MAC. */
export async function meaningsOf(finder: Finder, names: readonly string[]): Promise<Meaning[]> {
  const found = await Promise.all(names.map(async (name) => ({ name, ...(await finder.find(name)) })))
  const meanings = new Map<string, Meaning>()
  for (const { name, machines, host } of found) {
    const only = machines.length === 1 ? machines[0] : undefined
    const mac = parseMac(name)
    // Clones share a record, and only the port tells them apart.
    const isPort = (mac ?? parseIpv4(name)) !== undefined && (only?.macs.length ?? 0) > 1
    const machineId = isPort ? undefined : only?.id
    const hostId = machines.length === 0 && host ? hostIdentifiers(host)[0] : undefined
    const key = machineId ?? hostId ?? mac ?? name.toLowerCase()
    if (meanings.has(key)) continue
    meanings.set(key, {
      name,
      // A job that is queued by MAC stays with that MAC, which no renaming changes.
      machine_id: (mac ? undefined : machineId) ?? null,
      host_id: (mac ? undefined : hostId) ?? null,
      macs: only?.macs ?? host?.mac ?? [],
      machines: machines.length,
    })
  }
  return [...meanings.values()]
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
