import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { ZygoteError } from '../../../base/errors.js'
import { PackedList, PackedMap } from '../../../base/packed.js'
import { formatIpv4 } from '../../../net/ipv4.js'
import { nameKey } from '../../../net/machine-name.js'
import { decodeFile, readBytes } from '../../formats/text-file.js'
import { hostKeys, type Host, type HostTable } from '../../hosts.js'
import { formatProblem } from '../../problems.js'
import { assembleSite, type Site } from '../../site.js'
import { readInBackground } from '../in-background.js'
import { sheetName, type HostFileName, type HostFiles } from '../read.js'
import { HostsCsv } from './csv.js'
import { replaceFile } from './replace.js'
import { applyEdits, type HostFields } from './text.js'
import { HostsYaml } from './yaml.js'

export interface HostEdit {
  /** The site in force, the files that it was made of, and their versions. */
  readonly site: Site
  readonly files: HostFiles
  readonly versions: ReadonlyMap<string, string | undefined>
  /** Undefined to add one. */
  readonly host: Host | undefined
  /** `hasColumn` says what the file has room for as it is. */
  readonly fields: (hasColumn: (field: keyof HostFields) => boolean) => HostFields
  /** Sees the site as it would be, and throws to leave the file alone. */
  readonly approve: (site: Site, host: Host) => void
  readonly signal: AbortSignal
}

/** The file that lists this host, or else the one that a new host goes in. */
export function fileFor({ paths: { config } }: Site, files: HostFiles, host: Host | undefined): HostFileName {
  const sheet = sheetName(config)
  if (host) return host.place.file === files.main.table.file ? 'zygote.yml' : sheet
  return !existsSync(join(config, sheet)) && files.main.table.records.length > 0 ? 'zygote.yml' : sheet
}

/** Changes or adds one host. The new file is read as any other before it takes the old one's place. */
export async function writeHost(edit: HostEdit): Promise<void> {
  const { site, files, versions, host, signal } = edit
  const { config } = site.paths
  const name = fileFor(site, files, host)
  const [file, role] = [`config/${name}`, name === 'zygote.yml' ? 'main' : 'sheet'] as const
  if (name === 'hosts.xlsx')
    throw new ZygoteError(
      `The hosts are in ${file}, and Zygote does not write workbooks. Make the change in a spreadsheet, or save the sheet as config/hosts.csv.`,
      'conflict',
    )
  const before = files[role]
  const old = readBytes(join(config, name), file) ?? Buffer.alloc(0)
  const text = decodeFile(old, file)
  const index = host
    ? (new PackedMap(before.table.keys).get(hostKeys(host)[0] ?? '') ?? -1)
    : before.table.records.length
  const document = role === 'main' ? new HostsYaml(text) : new HostsCsv(text)
  const fields = edit.fields((field) => document instanceof HostsYaml || document.hasColumn(field))
  const edits = host
    ? document.change(role === 'main' ? index : host.place.line, fields)
    : document.add(fields)

  const refuse = (why: string): ZygoteError =>
    new ZygoteError(`${file} was left as it is. ${why}`, 'conflict')
  const approve = async (folder: string): Promise<void> => {
    const after = await readInBackground(folder, name, signal)
    const { site: next, problems } = assembleSite(site.paths, { ...files, [role]: after })
    const [error] = problems.errors
    if (error) throw refuse(`This change would be a mistake there: ${formatProblem(error)}`)
    const key = fields.name || fields.mac || fields.serial || fields.uuid || (host && hostKeys(host).at(-1))
    const written = next.hosts.named(nameKey(key ?? ''))
    if (!written || !holds(written, fields))
      throw refuse(
        'The host would not read back as it was given, because of the encoding or layout of that file. Edit it by hand.',
      )
    if (
      !isSameBut(index, before.table, after.table) ||
      !isDeepStrictEqual(before.settings?.value, after.settings?.value)
    )
      throw refuse(
        'This change would alter more than the one host, as through a YAML anchor. Edit it by hand.',
      )
    edit.approve(next, written)
  }
  await replaceFile({ config, name, bytes: applyEdits(old, edits), versions, approve })
}

function holds(host: Host, { name, ip, tags, mac, serial, uuid }: HostFields): boolean {
  return [
    [name, host.name ?? ''],
    [ip, host.ip === undefined ? '' : formatIpv4(host.ip)],
    [tags?.toSorted().join(), (host.tags ?? []).toSorted().join()],
    [mac, host.mac.join()],
    [serial, host.serial.join('\n')],
    [uuid, host.uuid],
  ].every(([wanted, found]) => wanted === undefined || wanted === found)
}

function isSameBut(index: number, before: HostTable, after: HostTable): boolean {
  const [old, fresh] = [new PackedList(before.records), new PackedList(after.records)]
  if (fresh.length !== Math.max(old.length, index + 1)) return false
  for (let at = 0; at < old.length; at++)
    if (at !== index && old.textAt(at) !== fresh.textAt(at)) return false
  return true
}
