import { createHash } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import { PackedList, PackedMap } from '../../base/packed.js'
import { isParams } from '../../base/params.js'
import { unlessPlaceholder } from '../../base/placeholders.js'
import { formatSize } from '../../base/size.js'
import { formatIpv4 } from '../../net/ipv4.js'
import { nameKey } from '../../net/machine-name.js'
import type { Source } from '../formats/yaml.js'
import { contradicts } from '../host-rows.js'
import {
  duplicateAddress,
  duplicateKey,
  hostIdentifiers,
  hostKeys,
  hostSchema,
  type Host,
  type HostRecord,
  type HostTable,
} from '../hosts.js'
import { SourceError, type Problems } from '../problems.js'
import { validate } from '../validate.js'

const MOST_HOSTS = 250_000
/** Each host holds the names of its args, so a wide sheet is larger in memory than on disk. */
const MOST_BYTES = 128_000_000
const LARGEST_HOST = 1_000_000
/** Each faulty value takes kilobytes to report. */
const LONGEST_LIST = 1000
const MOST_CELLS = 1000

/** Checks the hosts of one file and packs them, one at a time, so that the heap never holds them all. */
export class HostTableBuilder {
  /** The names and addresses that several hosts have. */
  readonly shared = new PackedMap()
  hasDuplicates = false
  private readonly records = new PackedList()
  private readonly keys = new PackedMap()
  private readonly addresses = new PackedMap()
  private readonly logins = new PackedMap()
  private readonly cells: HostTable['cells'] = new Map()
  private readonly rows: HostTable['rows'] = new Map()
  private readonly digest = createHash('sha256')
  private hasSerials = false
  private offered = 0

  constructor(
    private readonly file: string,
    private readonly problems: Problems,
    /** The key that the hosts stand under, for errors. */
    private readonly within?: string,
  ) {}

  /** `placeholders` are those that were already taken out. */
  add(source: Source, placeholders: readonly string[] = []): void {
    const place = source.at([])
    if (++this.offered > MOST_HOSTS)
      throw new SourceError(place, `This file lists more than the limit of ${MOST_HOSTS} hosts.`)
    const written = isParams(source.value) ? source.value : {}
    if (Object.values(written).some((value) => Array.isArray(value) && value.length > LONGEST_LIST))
      throw new SourceError(place, `This host has more than the limit of ${LONGEST_LIST} MACs or serials.`)
    const valid = validate(hostSchema, source, this.problems, this.within)
    if (!valid) return
    const host: Host = {
      ...valid,
      mac: [...new Set(valid.mac)],
      serial: [...new Set(valid.serial)].filter(unlessPlaceholder),
      uuid: unlessPlaceholder(valid.uuid),
      place,
    }
    if (hostIdentifiers(host).length === 0)
      this.unrecognisable(host, [...placeholders, ...valid.serial, ...(valid.uuid ? [valid.uuid] : [])])

    // Options are functions once they are parsed, so they are kept as they were written.
    const options = host.options.size > 0 ? written.options : undefined
    const again = this.listedAgain(host)
    const record = JSON.stringify({ ...(again ?? host), options, place: undefined })
    if (record.length > LARGEST_HOST)
      throw new SourceError(place, `This host is larger than the limit of ${formatSize(LARGEST_HOST)}.`)
    if (this.records.byteLength > MOST_BYTES)
      throw new SourceError(
        place,
        `These hosts take more than the limit of ${formatSize(MOST_BYTES)}. Remove the columns that no template needs.`,
      )
    this.digest.update(record)
    this.index(host, this.records.push(record, place.line), again?.first)
  }

  finish(): HostTable {
    const { file, cells, rows, hasSerials } = this
    return {
      ...{ file, cells, rows, hasSerials },
      records: this.records.data,
      keys: this.keys.data,
      addresses: this.addresses.data,
      logins: this.logins.data.entries,
      digest: this.digest.digest('hex'),
    }
  }

  private unrecognisable({ place }: Host, placeholders: readonly string[]): void {
    const [first] = placeholders
    if (first === undefined)
      this.problems.error(place, 'A host needs a mac, serial or uuid to be recognised by.')
    else
      this.problems.warn(
        place,
        `No machine will be recognised as this host, because "${first}" is a placeholder. Give it a real mac, serial or uuid.`,
      )
  }

  /** If this row gives an earlier host another address, and says nothing else of who it is: that host, as it is there. */
  private listedAgain(host: Host): HostRecord | undefined {
    const { ip, place } = host
    const own = ip === undefined ? [] : hostIdentifiers(host)
    const first = own[0] === undefined ? undefined : this.keys.get(own[0])
    if (ip === undefined || first === undefined) return undefined
    const earlier = JSON.parse(this.records.textAt(first)) as HostRecord
    const known = hostIdentifiers(earlier)
    if (earlier.ip === undefined || !own.every((key) => known.includes(key)) || contradicts(earlier, host))
      return undefined

    // Nodes in one chassis share a serial, so under another name only a MAC says that it is the same.
    if (host.mac.length === 0 && host.name !== undefined && host.name !== earlier.name) return undefined

    const line = this.records.numberAt(first)
    const name = host.name ?? earlier.name
    const rows = this.rows.get(first) ?? [{ name: earlier.name, ip: earlier.ip, line }]
    if (rows.push({ name, ip, line: place.line }) > LONGEST_LIST)
      throw new SourceError(place, `This host is listed more than the limit of ${LONGEST_LIST} times.`)
    this.rows.set(first, rows)
    const unused = Object.keys(host.args).filter(
      (key) => !isDeepStrictEqual(host.args[key], earlier.args[key]),
    )
    if (unused.length > 0)
      this.problems.warn(
        place,
        `This is the machine on line ${line}, and has the args of that line, so "${unused.join('", "')}" has no effect here.`,
      )
    return { ...earlier, name, ip, loader: host.loader ?? earlier.loader, first }
  }

  private index(host: Host, index: number, first: number | undefined): void {
    const { place, ip, cell, bmc } = host
    const claim = (map: PackedMap, key: string, name: string, sentence: typeof duplicateKey): void => {
      const other = map.add(key, index)
      if (other === undefined) return
      this.problems.error(place, sentence(host, { file: this.file, line: this.records.numberAt(other) }, key))
      this.shared.add(name, 0)
      this.hasDuplicates = true
    }
    const earlier = first === undefined ? undefined : this.rows.get(first)?.slice(0, -1)
    const isRepeated = (key: string): boolean =>
      earlier !== undefined &&
      (this.keys.get(key) === first || earlier.some(({ name = '' }) => nameKey(name) === key))
    for (const key of hostKeys(host)) if (!isRepeated(key)) claim(this.keys, key, key, duplicateKey)
    if (ip !== undefined) claim(this.addresses, String(ip), formatIpv4(ip), duplicateAddress)
    this.hasSerials ||= host.serial.length > 0
    if (bmc) {
      const { url, username, password } = bmc
      this.logins.add(JSON.stringify({ url: /[@?]/.test(url) ? url : undefined, username, password }), 0)
    }
    if (cell === undefined) return
    const use = this.cells.get(cell)
    if (use) use.hosts++
    else if (this.cells.size < MOST_CELLS) this.cells.set(cell, { line: place.line, hosts: 1 })
  }
}
