import { readFileSync } from 'node:fs'
import { Option, type Command } from 'commander'
import { ZygoteError } from '../base/errors.js'
import { plural } from '../base/text.js'
import { jobsCsv } from '../http/admin/api-csv.js'
import type { CellView, JobView, QueuedView } from '../http/admin/api-types.js'
import { describeParams } from '../http/admin/api-words.js'
import type { JobRequest } from '../site/queue-file.js'
import { Client, encoded } from './client.js'
import { splitNames } from './each-machine.js'
import { Exit } from './exit.js'
import { chooseMachines, eachChosen, withSelection, withWhere, type SelectOptions } from './many/select.js'
import { clientCommand, duration, parsePairs, wholeNumber, type ClientOptions } from './options.js'
import { print, printJson, printWarning } from './output.js'
import { reboot } from './power.js'
import { waitForQueues } from './queue-wait.js'
import { formatJobs, showJob } from './show/jobs.js'

const ADD_HELP = `
Call a machine by its name, SKU, MAC, serial, UUID, asset tag or IP address.
Put commas or spaces between several. \`zygote cells\` lists the cells.

Args for the cell come last: key=value is text, key:=value is JSON, and
key@=file is the text of that file.

Examples:
  zygote queue add DEL-CN123 memtest
  zygote queue add node-1,node-2 burn-in seconds=600
  zygote queue add --where tag=rack4 inventory`

const VERBS = [
  {
    name: 'clear',
    description: 'empty a queue',
    method: 'DELETE',
    suffix: '',
    asks: 'Empty the queues of',
    did: 'Removed',
  },
  {
    name: 'retry',
    description: 'run the failed job again, and let the queue go on',
    method: 'POST',
    suffix: '/retry',
    asks: 'Retry the failed jobs of',
    did: 'Will retry',
  },
  {
    name: 'skip',
    description: 'drop the job at the front, and let the queue go on',
    method: 'POST',
    suffix: '/skip',
    asks: 'Skip the first job of each of',
    did: 'Skipped',
  },
] as const

interface ListOptions extends SelectOptions {
  readonly all?: boolean
  readonly csv?: boolean
}

interface AddOptions extends SelectOptions {
  readonly until?: 'started' | 'done'
  readonly attempts?: number
  readonly reboot?: boolean
}

export function addQueue(program: Command): void {
  const queue = program.command('queue').description("manage machines' queues of jobs")
  withSelection(clientCommand(queue, 'add [machine] [cell] [key=value...]', 'queue a cell for the next boot'))
    .usage('[options] <machine...> <cell> [key=value...]')
    .addOption(
      new Option('--until <event>', '"done" keeps it first until the machine reports back').choices([
        'started',
        'done',
      ]),
    )
    .option(
      '--attempts <number>',
      'with --until done, the most boots that it may take (default: 3)',
      wholeNumber(1, 1000),
    )
    .option('--reboot', 'then restart each machine from the network by its BMC, or else wake it')
    .addHelpText('after', ADD_HELP)
    .action((_machine, _cell, _rest, options: AddOptions, command: Command) =>
      add(command.args, options, command),
    )
  withWhere(clientCommand(queue, 'list [machine]', "show one machine's queue, or all"))
    .option('--all', 'also the jobs that have ended, with their results')
    .addOption(new Option('--csv', 'print CSV, for a spreadsheet').conflicts('json'))
    .action(list)
  clientCommand(queue, 'show <job>', "print a job's progress, output and result").action(showJob)
  clientCommand(queue, 'remove <job> [which]', 'remove one job, by its number, or by its machine and cell')
    .usage('[options] <job> | <machine> [job | cell]')
    .action(remove)
  clientCommand(queue, 'assign <machine> <job...>', 'say which machine these waiting jobs are for').action(
    assign,
  )
  for (const verb of VERBS)
    withSelection(clientCommand(queue, `${verb.name} [machine...]`, verb.description)).action(
      (machines: string[], options: SelectOptions, command: Command) =>
        change(verb, machines, options, command),
    )
  withWhere(clientCommand(queue, 'wait [machine...]', 'wait until these queues, or all, are empty or held'))
    .option('--timeout <time>', 'give up after this long, such as 90s or 8h', duration)
    .addHelpText(
      'after',
      '\nExit status: 0 if every job ended well; 1 if one failed, was dropped, or time ran out.',
    )
    .action(async (machines: string[], options: SelectOptions & { timeout?: number }, command: Command) =>
      waitForQueues(await keysOf(machines, options, command), options),
    )
  clientCommand(
    queue,
    'import <file>',
    'queue the jobs of a CSV, .xlsx, JSON or YAML file, all or none; - is standard input',
  ).action(importFile)
}

function report(verb: string, jobs: readonly JobView[], { json }: ClientOptions): void {
  if (json) printJson(jobs)
  else if (jobs.length > 20) print(`${verb} ${plural(jobs.length, 'job')}.`)
  else for (const { id, cell, machine_name } of jobs) print(`${verb} job ${id}: ${cell} for ${machine_name}`)
}

async function send(jobs: readonly JobRequest[], options: ClientOptions): Promise<void> {
  const queued = await new Client(options).call<QueuedView>('POST', '/jobs', { jobs })
  queued.warnings.forEach(printWarning)
  report('Queued', queued.jobs, options)
}

async function add(words: readonly string[], options: AddOptions, command: Command): Promise<void> {
  const { where, until, attempts } = options
  const firstPair = words.findIndex((word) => word.includes('='))
  const names = firstPair < 0 ? words : words.slice(0, firstPair)
  const [machines, cell] = [names.slice(0, -1), names.at(-1)]
  if (cell === undefined || (machines.length === 0 && !where))
    command.error(
      where
        ? 'error: name a cell before any key=value, and give each condition a --where of its own'
        : 'error: name a machine and a cell before any key=value',
    )
  const params = parsePairs(words.slice(names.length), command)
  if (where || machines.length > 1) {
    // So that nobody is asked about a cell that does not exist.
    const cells = await new Client(options).call<CellView[]>(
      'GET',
      where ? encoded`/cells?symbol=${cell}` : '/cells',
    )
    // A machine may have a cell's name, but in this place it is more likely a second cell.
    const second = machines.slice(1).find((word) => cells.some(({ symbol }) => symbol === word))
    const remedy = cells.some(({ symbol }) => symbol === cell)
      ? `Queue ${second ?? ''} and then ${cell}, with one command for each`
      : 'After the cell, write each arg as key=value, with no spaces around the ='
    if (second !== undefined)
      command.error(`error: "${second}" is a cell, not a machine, so nothing was queued. ${remedy}`)
  }
  const asked = [cell, describeParams({ params }).slice(0, 200)].filter(Boolean).join(' ')
  const chosen = await chooseMachines(
    machines,
    options,
    command,
    `Queue ${asked} on${options.reboot ? ', and restart,' : ''}`,
  )
  await send(
    chosen.map(({ name, ids }) => ({ machine: name, ...ids, cell, params, until, attempts })),
    options,
  )
  if (options.reboot) await reboot(chosen, options)
}

async function change(
  { method, suffix, asks, did }: (typeof VERBS)[number],
  words: readonly string[],
  options: SelectOptions,
  command: Command,
): Promise<void> {
  const chosen = await chooseMachines(words, options, command, asks)
  const changed = await eachChosen(chosen, async ({ key }) => ({
    jobs: await new Client(options).call<JobView[]>(method, encoded`/queues/${key}` + suffix),
  }))
  const jobs = changed.flatMap((one) => one.jobs)
  report(did, jobs, options)
  if (changed.length < chosen.length) throw new Exit(1)
  if (jobs.length === 0 && !options.json)
    print(chosen.length > 1 ? 'Those queues were empty.' : 'That queue was empty.')
}

async function list(machine: string | undefined, options: ListOptions, command: Command): Promise<void> {
  const [client, path] = [new Client(options), `/jobs?ended=${String(options.all === true)}`]
  const keys = await keysOf(machine === undefined ? [] : [machine], options, command)
  const found = keys.length === 0 ? await client.call<JobView[]>('GET', path) : []
  for (const key of keys)
    found.push(...(await client.call<JobView[]>('GET', path + encoded`&machine=${key}`)))
  const jobs = [...new Map(found.map((job) => [job.id, job])).values()]
  if (options.json) return printJson(jobs)
  if (options.csv) return void process.stdout.write(jobsCsv(jobs))
  print(
    jobs.length > 0
      ? formatJobs(jobs)
      : `Nothing is queued${machine === undefined ? '' : ` for ${machine}`}.`,
  )
  for (const { waiting } of jobs) if (waiting !== null) print(`\n${waiting}`)
}

/** For a command that only reads, and takes every machine if none is named. */
async function keysOf(words: readonly string[], options: SelectOptions, command: Command): Promise<string[]> {
  if (words.length === 0 && !options.where) return []
  return (await chooseMachines(words, options, command)).map(({ key }) => key)
}

async function assign(machine: string, ids: readonly string[], options: ClientOptions): Promise<void> {
  const jobs: JobView[] = []
  try {
    for (const id of splitNames(ids))
      jobs.push(await new Client(options).call<JobView>('POST', encoded`/jobs/${id}/assign`, { machine }))
  } finally {
    if (options.json) printJson(jobs)
    else
      for (const { id, cell, machine_name } of jobs) print(`Assigned job ${id}: ${cell} to ${machine_name}`)
  }
}

async function remove(first: string, which: string | undefined, options: ClientOptions): Promise<void> {
  const client = new Client(options)
  const jobs = await client.call<JobView[]>('GET', encoded`/jobs?machine=${first}`)
  // A number by itself is a job, unless it is the serial of a machine that has a queue.
  let id = jobs.length === 0 && which === undefined && /^\d+$/.test(first) ? Number(first) : undefined
  if (which !== undefined)
    id = (jobs.find((job) => String(job.id) === which) ?? jobs.find((job) => job.cell === which))?.id
  else if (jobs.length === 1) id = jobs[0]?.id
  if (id === undefined) {
    const held = jobs.map((job) => `job ${job.id} (${job.cell})`).join(', ')
    throw new ZygoteError(
      held ? `Name one of the jobs of ${first}: ${held}.` : `Nothing is queued for ${first}.`,
    )
  }
  report('Removed', [await client.call<JobView>('DELETE', `/jobs/${id}`)], options)
}

async function importFile(file: string, options: ClientOptions): Promise<void> {
  const { parseQueueFile } = await import('../site/queue-file.js')
  const { requests, warnings } = parseQueueFile(
    readFileSync(file === '-' ? 0 : file),
    file === '-' ? 'stdin' : file,
  )
  warnings.forEach(printWarning)
  if (requests.length === 0) throw new ZygoteError(`${file} holds no jobs.`)
  await send(requests, options)
}
