import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { isParams } from '../../base/params.js'
import { openCsv } from '../formats/csv.js'
import { readSheet, type Sheet } from '../formats/sheet.js'
import { decodeFile, readBytes } from '../formats/text-file.js'
import { workbookKind, workbookRemedy } from '../formats/workbooks.js'
import { openXlsx } from '../formats/xlsx.js'
import { detach, readYamlFile, type DetachedSource } from '../formats/yaml.js'
import type { HostTable } from '../hosts.js'
import { Problems, SourceError, type Problem } from '../problems.js'
import { HOST_COLUMNS } from './columns.js'
import { hasExtras, hostInRow } from './rows.js'
import { HostTableBuilder } from './table.js'

export type HostFileName = 'zygote.yml' | 'hosts.csv' | 'hosts.xlsx'

/** What one file that lists hosts holds. It is plain data, so that another thread can make it. */
export interface HostFile {
  readonly table: HostTable
  readonly problems: readonly Problem[]
  /** All of zygote.yml but its hosts. */
  readonly settings?: DetachedSource | undefined
}

export interface HostFiles {
  readonly main: HostFile
  readonly sheet: HostFile
}

/** Of errors, and of warnings. A wrong column is wrong in every row. */
const MOST_PROBLEMS = 1000

/** A workbook that lies beside its own export is left alone. */
export function sheetName(config: string): HostFileName {
  const has = (name: HostFileName): boolean => existsSync(join(config, name))
  return has('hosts.xlsx') && !has('hosts.csv') ? 'hosts.xlsx' : 'hosts.csv'
}

export function readHostFile(config: string, name: HostFileName): HostFile {
  const [path, file] = [join(config, name), `config/${name}`]
  try {
    return name === 'zygote.yml' ? readSettings(path, file) : readHostSheet(path, file)
  } catch (error) {
    if (!(error instanceof SourceError)) throw error
    return refusedHostFile(error)
  }
}

export function refusedHostFile({ place, detail }: SourceError): HostFile {
  const problems = new Problems()
  problems.error(place, detail)
  return { table: new HostTableBuilder(place.file, problems).finish(), problems: problems.all }
}

function readSettings(path: string, file: string): HostFile {
  const problems = new Problems(MOST_PROBLEMS)
  const table = new HostTableBuilder(file, problems, 'hosts')
  const source = readYamlFile(path, file, problems)
  let value = source?.value
  if (source && isParams(value) && Array.isArray(value.hosts)) {
    value.hosts.forEach((host: unknown, index) =>
      table.add({ value: host, at: (within) => source.at(['hosts', index, ...within]) }),
    )
    value = { ...value, hosts: [] }
  }
  return { table: table.finish(), problems: problems.all, settings: source && detach({ ...source, value }) }
}

function readHostSheet(path: string, file: string): HostFile {
  const sheet = openSheet(path, file)
  const pass = (shared: (claim: string) => boolean): HostFile & { again?: HostTableBuilder['shared'] } => {
    const problems = new Problems(MOST_PROBLEMS)
    const table = new HostTableBuilder(file, problems)
    let extras: boolean | undefined
    if (sheet)
      readSheet(sheet, HOST_COLUMNS, problems, (entry) => {
        extras ??= hasExtras(entry)
        const { written, placeholders } = hostInRow(entry, shared, problems)
        table.add({ value: written, at: () => entry.place }, placeholders)
      })
    const again = extras && table.hasDuplicates ? table.shared : undefined
    return { table: table.finish(), problems: problems.all, again }
  }
  const first = pass(() => false)
  // What several hosts share in an extra column is none of theirs, which only a second pass can tell the first of them.
  const { table, problems } = first.again ? pass((claim) => first.again?.get(claim) !== undefined) : first
  return { table, problems }
}

function openSheet(path: string, file: string): Sheet | undefined {
  const bytes = readBytes(path, file)
  if (!bytes) return undefined
  if (file.endsWith('.xlsx')) return openXlsx(bytes, file, HOST_COLUMNS)
  const kind = workbookKind(bytes)
  if (kind) throw new SourceError({ file, line: 1 }, workbookRemedy(kind, file))
  return openCsv(decodeFile(bytes, file), file, HOST_COLUMNS)
}
