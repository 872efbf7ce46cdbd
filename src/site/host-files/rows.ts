import { isIPv6 } from 'node:net'
import { textOf, type Params } from '../../base/params.js'
import { unlessPlaceholder } from '../../base/placeholders.js'
import { nearest } from '../../base/suggest.js'
import { parseSwitchPlatform, SWITCH_PLATFORMS } from '../../base/switch-platforms.js'
import { splitTags } from '../../base/tags.js'
import { oneLine } from '../../base/text.js'
import { formatIpv4 } from '../../net/ipv4.js'
import { parseMac } from '../../net/mac.js'
import { nameKey } from '../../net/machine-name.js'
import { bmcSchema } from '../bmc.js'
import * as field from '../fields.js'
import { damageTo, type Entry } from '../formats/sheet.js'
import { parseHostAddress } from '../hosts.js'
import type { Problems } from '../problems.js'
import { HOST_COLUMNS, isTagsColumn } from './columns.js'

type Cell = Entry['cells'][number]

/** What people write for "none". A host or a cell may well be named `default` or `unknown`. */
const BLANK = /^(#?n\/a|[-–—?]+|tb[acd])$/i
const NO_MAC = /^(00(:00){5}|ff(:ff){5})$/
const PREFIX_LENGTH = /(?<=^\d+(\.\d+){3})\/\d\d?$/

const FITS: Readonly<Record<string, (text: string) => boolean>> = {
  mac: (text) => parseMac(text) !== undefined,
  ip: (text) => parseHostAddress(text) !== undefined,
  'bmc.url': (url) => bmcSchema.safeParse({ url }).success,
}

/** The values in a cell, which for a list may be several. */
function valuesIn({ field, text }: Cell): string[] {
  if (!HOST_COLUMNS.lists.includes(field) || parseMac(text) || !unlessPlaceholder(text)) return [text]
  const listed = /^\[.*\]$/s.test(text) ? text.replace(/[[\]"']/g, '') : text
  // A serial can have spaces and slashes in it.
  const pieces = listed.split(/[,;|\n]| \/ /).map((piece) => piece.trim())
  return pieces
    .flatMap((piece) => {
      const words = piece.split(/[\s/]+/)
      return field === 'mac' && words.every((word) => parseMac(word)) ? words : [piece]
    })
    .filter((piece) => piece !== '')
}

/** Whether a value stands for none. Serials and UUIDs are left to the host, which can be written in YAML too. */
function isBlank(field: string, text: string): boolean {
  if (field === 'mac')
    return NO_MAC.test(parseMac(text) ?? '') || (!parseMac(text) && !unlessPlaceholder(text))
  if (field === 'ip' || field === 'bmc.url')
    return (
      /^(dhcp|dynamic|auto|0\.0\.0\.0)$/i.test(text) || (!/\d\.\d/.test(text) && !unlessPlaceholder(text))
    )
  return !['serial', 'uuid', 'bmc.password'].includes(field) && BLANK.test(text)
}

/** The name by which two rows that have this value collide, as `HostTableBuilder` reports it. */
function claimOf(field: string, text: string): string {
  const ip = field === 'ip' ? parseHostAddress(text) : undefined
  return ip === undefined ? nameKey(text) : formatIpv4(ip)
}

/** Whether the hosts can be told by their plain columns, so that the others are extras, whose faults stop nothing. */
export function hasExtras({ columns }: Entry): boolean {
  return (
    columns.some(({ meaning }) => meaning?.alsoPassed) &&
    columns.some(
      ({ meaning }) => meaning && !meaning.alsoPassed && HOST_COLUMNS.anchors.includes(meaning.field),
    )
  )
}

/**
 * A row as the same host would be written in YAML, and the placeholders that stood in for its MACs.
 * `shared` has the values that several rows hold.
 */
export function hostInRow(
  entry: Entry,
  shared: (claim: string) => boolean,
  problems: Problems,
): { written: Params; placeholders: string[] } {
  const { place, rest: args } = entry
  const lists: Record<string, string[]> = { mac: [], serial: [] }
  const [written, bmc]: [Params, Params] = [{}, {}]
  const placeholders: string[] = []
  const extras = hasExtras(entry)
  for (const cell of entry.cells) {
    const { field: key, column } = cell
    const isExtra = cell.alsoPassed === true && (key.startsWith('bmc.') || extras)
    const passOnly = (why: string): void =>
      problems.warn(place, `${why} The column "${column.header}" is only an arg for this host.`)
    const damage = damageTo(cell)
    if (damage !== undefined) {
      if (isExtra) passOnly(damage)
      else problems.error(place, damage)
      continue
    }
    for (const text of valuesIn(cell)) {
      if (isBlank(key, text)) {
        if (key === 'mac') placeholders.push(text)
      } else if (key === 'platform' && !parseSwitchPlatform(text)) {
        // An inventory's platform is an operating system, and only some are a switch's.
        args.platform ??= text
        const meant = nearest(text, SWITCH_PLATFORMS, 1)
        if (meant) passOnly(`"${text}" is no switch's platform. Did you mean "${meant}"?`)
      } else if (key === 'ip' && text.includes(':') && isIPv6(text.replace(/\/\d+$/, ''))) {
        problems.warn(place, `${text} is not reserved, because Zygote gives out only IPv4 addresses.`)
      } else if (isExtra && !(FITS[key]?.(text) ?? field.name.safeParse(text).success)) {
        passOnly(`"${text}" cannot be its ${key}.`)
      } else if (isExtra && !key.startsWith('bmc.') && shared(claimOf(key, text))) {
        passOnly(`Another host has "${text}" too.`)
      } else if (key.startsWith('bmc.'))
        bmc[key.slice(4)] = key === 'bmc.url' ? text.replace(PREFIX_LENGTH, '') : text
      else if (lists[key]) lists[key].push(text)
      else written[key] = text
    }
  }
  const tags = textOf(args[entry.columns.find(isTagsColumn)?.name ?? ''])
  if (tags !== undefined && !BLANK.test(tags)) written.tags = splitTags(oneLine(tags)).join() || undefined
  // A delivery sheet has each controller's password before it has an address.
  return { written: { ...written, ...lists, args, ...('url' in bmc && { bmc }) }, placeholders }
}
