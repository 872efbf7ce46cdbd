import { createInterface } from 'node:readline'
import type { Command } from 'commander'
import { ZygoteError } from '../../base/errors.js'
import { plural } from '../../base/text.js'
import { compareNames } from '../../http/admin/api-orders.js'
import type { NamesView, SelectionView } from '../../http/admin/api-types.js'
import { describeQueue } from '../../http/admin/api-words.js'
import { Client } from '../client.js'
import { eachMachine, splitNames } from '../each-machine.js'
import { repeated, type ClientOptions } from '../options.js'
import { print, printNote } from '../output.js'
import { formatTable } from '../show/table.js'

export interface SelectOptions extends ClientOptions {
  readonly where?: readonly string[]
  readonly yes?: boolean
}

/** One machine that a command acts on. */
export interface Chosen {
  /** What to call it. */
  readonly name: string
  /** What to ask the server for. For a machine that was selected, that is its id. */
  readonly key: string
  /** What holds a job to the machine that was shown. */
  readonly ids?: { readonly machine_id: string } | { readonly host_id: string }
}

const WHERE_HELP = `
--where takes key=pattern, key!=pattern, or a bound such as 'memory<64GB'.
Repeat it to narrow the choice. A pattern may have * and ?, and commas between
alternatives. Some keys are name, tag, stage, queue, mac, ip, serial, product,
memory, disks, firmware, differs, and paths such as inventory.nics.mbps.`

export function withWhere(command: Command): Command {
  return command
    .option('--where <key=pattern>', 'the machines that match, in place of names', repeated)
    .addHelpText('after', WHERE_HELP)
}

/** For a command that changes something. */
export function withSelection(command: Command): Command {
  return withWhere(command).option('-y, --yes', 'do not ask when --where matches several machines')
}

export function select(options: SelectOptions): Promise<SelectionView> {
  const query = new URLSearchParams(options.where?.map((condition): [string, string] => ['where', condition]))
  return new Client(options).call('GET', `/selection?${query.toString()}`)
}

/** Only the server can tell a pasted list from a name that has spaces in it, or that two names are one machine's. */
async function typedNames(
  words: readonly string[],
  options: ClientOptions,
  onceEach: boolean,
): Promise<string[]> {
  const names = splitNames(words)
  if (!(onceEach && names.length > 1) && !names.some((name) => /[\s;"']/.test(name))) return names
  const { meanings } = await new Client(options).call<NamesView>('POST', '/names', { text: names.join('\n') })
  return meanings.map(({ name }) => name)
}

/**
 * The machines that were named, or else those that `--where` matches. With `action`, as in "Restart", those
 * are shown, and several must be confirmed.
 */
export async function chooseMachines(
  words: readonly string[],
  options: SelectOptions,
  command: Command,
  action?: string,
): Promise<Chosen[]> {
  const { where, json, yes } = options
  if (splitNames(words).length > 0 === (where !== undefined))
    command.error(`error: name machines, or give --where${where ? ', but not both' : ''}`)
  if (!where)
    return (await typedNames(words, options, action !== undefined)).map((name) => ({ name, key: name }))

  const { machines, unseen } = await select(options)
  const rows = [
    ...machines.map((machine) => ({
      ...{ ...machine, key: machine.id, ids: { machine_id: machine.id } },
      queue: describeQueue(machine),
    })),
    ...unseen.map((host) => ({
      ...{ ...host, name: host.name ?? host.id, key: host.id, ids: { host_id: host.id } },
      ...{ serial: host.serials[0], stage: 'not seen yet', queue: '' },
    })),
  ].sort((a, b) => compareNames(a.name, b.name))
  if (rows.length === 0) throw new ZygoteError(`No machine matches ${where.join(' and ')}.`, 'missing')
  if (action === undefined) return rows

  const asks = rows.length > 1 && !yes
  const table = formatTable(
    rows,
    {
      NAME: (row) => row.name,
      MAC: (row) => row.macs[0],
      SERIAL: (row) => row.serial,
      ADDRESS: (row) => row.ip,
      TAGS: (row) => row.tags.join(),
      STAGE: (row) => row.stage,
      QUEUE: (row) => row.queue,
    },
    ['ADDRESS', 'STAGE', 'SERIAL', 'TAGS'],
  )
  // Whoever is asked must see the list, wherever the results go.
  const show = json || (asks && process.stdin.isTTY) ? printNote : print
  show(`${plural(rows.length, 'machine matches', 'machines match')}:\n${table}\n`)
  if (asks) await confirm(`${action} these ${rows.length} machines?`)
  return rows
}

/** As `eachMachine`. The server's errors name a machine as it was asked for, so an id is put back into words. */
export function eachChosen<T>(chosen: readonly Chosen[], act: (one: Chosen) => Promise<T>): Promise<T[]> {
  const byKey = new Map(chosen.map((one) => [one.key, one]))
  return eachMachine([...byKey.keys()], (key) => {
    const one = byKey.get(key) ?? { key, name: key }
    return act(one).catch((error: unknown) => {
      throw error instanceof ZygoteError
        ? new ZygoteError(
            error.message.replaceAll(key, () => one.name),
            error.refusal,
          )
        : error
    })
  })
}

async function confirm(question: string): Promise<void> {
  if (!process.stdin.isTTY)
    throw new ZygoteError(
      'Several machines match, and there is no terminal to ask on, so nothing was done. Add --yes to go ahead.',
    )
  process.stderr.write(`${question} [y/N] `)
  const lines = createInterface({ input: process.stdin, terminal: false })
  const answer = await lines[Symbol.asyncIterator]().next()
  lines.close()
  if (answer.done || !/^y(es)?$/i.test(answer.value.trim())) throw new ZygoteError('Nothing was done.')
}
