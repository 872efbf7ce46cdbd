import { readFileSync } from 'node:fs'
import { Option, type Command } from 'commander'
import { ZygoteError } from '../base/errors.js'
import { plural } from '../base/text.js'
import type { JobView, QueuedView } from '../http/admin/api-types.js'
import { describeJobState, describeParams } from '../http/admin/api-words.js'
import type { JobRequest } from '../site/queue-file.js'
import { Client, encoded } from './client.js'
import { splitNames } from './each-machine.js'
import { clientCommand, duration, parsePairs, wholeNumber, type ClientOptions } from './options.js'
import { print, printJson, printRows, printWarning, relativeTime, type Columns } from './output.js'
import { reboot } from './power.js'
import { waitForQueues } from './queue-wait.js'

const COLUMNS: Columns<JobView> = {
  JOB: (job) => job.id,
  MACHINE: (job) => job.machine,
  CELL: (job) => job.cell,
  STATE: describeJobState,
  QUEUED: (job) => relativeTime(job.queued_at),
  PARAMETERS: describeParams,
  MESSAGE: ({ message, progress }) => (progress ? `${progress.percent}% ${progress.text}` : message),
}

const ADD_HELP = `
A machine is a SKU, MAC, serial, UUID, asset tag or host name. Name several with commas or spaces.
key=value is text; key:=value is JSON; key@=file is the text of that file.

Examples:
  zygote queue add DEL-CN123 memtest
  zygote queue add node-1,node-2 burnin hours:=4 --until done`

interface AddOptions extends ClientOptions {
  readonly until?: 'started' | 'done'
  readonly attempts?: number
  readonly reboot?: boolean
}

export function addQueue(program: Command): void {
  const queue = program.command('queue').description("manage machines' queues of jobs")
  clientCommand(queue, 'add <machine> <cell> [key=value...]', 'queue a cell for the next boot')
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
    .action((machine: string, cell: string, rest: string[], options: AddOptions, command: Command) =>
      add([machine, cell, ...rest], options, command),
    )
  clientCommand(queue, 'list [machine]', "show one machine's queue, or all")
    .option('--all', 'also the jobs that have ended, with their results')
    .action(list)
  clientCommand(queue, 'remove <machine> [entry]', 'remove one entry, named by its job number or its cell')
    .usage('[options] <job> | <machine> [job | cell]')
    .action(remove)
  clientCommand(queue, 'assign <machine> <job...>', 'say which machine these waiting jobs are for').action(
    assign,
  )
  const verbs = [
    ['clear', 'empty a queue', 'DELETE', '', 'Removed'],
    ['retry', 'run the failed job again, and let the queue go on', 'POST', '/retry', 'Will retry'],
    ['skip', 'drop the job at the front, and let the queue go on', 'POST', '/skip', 'Skipped'],
  ] as const
  for (const [name, description, method, suffix, verb] of verbs) {
    clientCommand(queue, `${name} <machine...>`, description).action(
      async (machines: string[], options: ClientOptions) => {
        const jobs: JobView[] = []
        try {
          for (const machine of splitNames(machines))
            jobs.push(
              ...(await new Client(options).call<JobView[]>(method, encoded`/queues/${machine}` + suffix)),
            )
          if (jobs.length === 0 && !options.json) print('That queue was empty.')
        } finally {
          report(verb, jobs, options)
        }
      },
    )
  }
  clientCommand(queue, 'wait [machine...]', 'wait until these queues, or all, are empty or held')
    .option('--timeout <time>', 'give up after this long, such as 90s or 8h', duration)
    .addHelpText(
      'after',
      '\nExit status: 0 if every job ended well; 1 if one failed, was dropped, or time ran out.',
    )
    .action((machines: string[], options: ClientOptions & { timeout?: number }) =>
      waitForQueues(splitNames(machines), options),
    )
  clientCommand(
    queue,
    'import <file>',
    'queue the entries of a CSV, .xlsx, JSON or YAML file, all or none; - is standard input',
  ).action(importFile)
}

function report(verb: string, jobs: readonly JobView[], { json }: ClientOptions): void {
  if (json) printJson(jobs)
  else if (jobs.length > 20) print(`${verb} ${plural(jobs.length, 'job')}.`)
  else for (const { id, cell, machine } of jobs) print(`${verb} job ${id}: ${cell} for ${machine}`)
}

async function send(jobs: readonly JobRequest[], options: ClientOptions): Promise<void> {
  const queued = await new Client(options).call<QueuedView>('POST', '/jobs', { jobs })
  queued.warnings.forEach(printWarning)
  report('Queued', queued.jobs, options)
}

async function add(words: readonly string[], options: AddOptions, command: Command): Promise<void> {
  const firstPair = words.findIndex((word) => word.includes('='))
  const names = firstPair < 0 ? words : words.slice(0, firstPair)
  const [machines, cell] = [splitNames(names.slice(0, -1)), names.at(-1)]
  if (machines.length === 0 || cell === undefined)
    command.error('error: name a machine and a cell before any key=value')
  const params = parsePairs(words.slice(names.length), command)
  await send(
    machines.map((machine) => ({ machine, cell, params, until: options.until, attempts: options.attempts })),
    options,
  )
  if (options.reboot) await reboot(machines, options)
}

async function list(machine: string | undefined, options: ClientOptions & { all?: boolean }): Promise<void> {
  const path = `/jobs?ended=${String(options.all === true)}${machine === undefined ? '' : encoded`&machine=${machine}`}`
  const jobs = await new Client(options).call<JobView[]>('GET', path)
  printRows(
    jobs,
    options.json,
    COLUMNS,
    `Nothing is queued${machine === undefined ? '' : ` for ${machine}`}.`,
  )
  if (!options.json) for (const { waiting } of jobs) if (waiting !== null) print(`\n${waiting}`)
}

async function assign(machine: string, ids: readonly string[], options: ClientOptions): Promise<void> {
  const jobs: JobView[] = []
  try {
    for (const id of splitNames(ids))
      jobs.push(await new Client(options).call<JobView>('POST', encoded`/jobs/${id}/assign`, { machine }))
  } finally {
    if (options.json) printJson(jobs)
    else for (const { id, cell } of jobs) print(`Assigned job ${id}: ${cell} to ${machine}`)
  }
}

async function remove(first: string, entry: string | undefined, options: ClientOptions): Promise<void> {
  const client = new Client(options)
  const jobs = await client.call<JobView[]>('GET', encoded`/jobs?machine=${first}`)
  // A number by itself is a job, unless it is the serial of a machine that has a queue.
  let id = jobs.length === 0 && entry === undefined && /^\d+$/.test(first) ? Number(first) : undefined
  if (entry !== undefined)
    id = (jobs.find((job) => String(job.id) === entry) ?? jobs.find((job) => job.cell === entry))?.id
  else if (jobs.length === 1) id = jobs[0]?.id
  if (id === undefined) {
    const held = jobs.map((job) => `job ${job.id} (${job.cell})`).join(', ')
    throw new ZygoteError(
      held ? `Name one of the entries of ${first}: ${held}.` : `Nothing is queued for ${first}.`,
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
  if (requests.length === 0) throw new ZygoteError(`${file} holds no entries.`)
  await send(requests, options)
}
