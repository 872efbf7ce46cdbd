import { createWriteStream, openSync, createReadStream, renameSync, rmSync, statSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import type { Command } from 'commander'
import { messageOf, ZygoteError } from '../../base/errors.js'
import { formatSize } from '../../base/size.js'
import { plural } from '../../base/text.js'
import type { Restored } from '../../store/backup.js'
import { Client } from '../client.js'
import { clientCommand, type ClientOptions } from '../options.js'
import { print, printJson } from '../output.js'

export function addBackup(program: Command): void {
  clientCommand(
    program,
    'backup [file]',
    "save a running server's leases, queues, machines and history; - is standard output",
  ).action(backup)
  clientCommand(
    program,
    'restore <file>',
    "replace a running server's state with a backup; - is standard input",
  ).action(restore)
}

async function backup(named: string | undefined, options: ClientOptions): Promise<void> {
  const file = named ?? `zygote-${new Date().toISOString().slice(0, 19).replaceAll(':', '-')}.backup`
  const response = await new Client(options).open('GET', '/backup')
  if (file === '-') return pipeline(response, process.stdout)
  // An earlier backup of that name is replaced only by a whole one.
  const partial = `${file}.part`
  try {
    await pipeline(response, createWriteStream(partial, { mode: 0o600, flush: true }))
    renameSync(partial, file)
  } catch (error) {
    rmSync(partial, { force: true })
    throw new ZygoteError(`Cannot write the backup to ${file}: ${messageOf(error)}.`)
  }
  const { size } = statSync(file)
  if (options.json) printJson({ file, size })
  else print(`Wrote ${file} (${formatSize(size)})`)
}

async function restore(file: string, options: ClientOptions): Promise<void> {
  const source = file === '-' ? process.stdin : createReadStream(file, { fd: openSync(file, 'r') })
  const restored = await new Client(options).call<Restored>('POST', '/restore', source)
  if (options.json) return printJson(restored)
  const { queued, machines, leases, previous } = restored
  print(
    `Restored ${plural(queued, 'queued job')}, ${plural(machines, 'machine')} and ${plural(leases, 'lease')}.`,
  )
  print(`What they replaced is saved on the server as ${previous}`)
}
