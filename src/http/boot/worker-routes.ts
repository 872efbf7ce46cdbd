import { fileWithin } from '../../base/confine.js'
import { ZygoteError } from '../../base/errors.js'
import { hideNamed } from '../../base/hidden.js'
import { decodePath, parseFields } from '../../base/nested-query.js'
import { defined, textOf } from '../../base/params.js'
import { openReadable } from '../../base/readable-file.js'
import { MINUTE, SECOND } from '../../base/time.js'
import type { Caller } from '../../boot/callers.js'
import { isActive } from '../../jobs/job-states.js'
import { toQuery } from '../../render/filters.js'
import { buildScope, entryFor, routeOf } from '../../render/scope.js'
import type { Exchange, Routes } from '../server/exchange.js'
import { LARGEST_BODY, readBody } from '../server/request.js'
import { send } from '../server/respond.js'
import { sendFile } from '../server/send-file.js'
import type { BootServices } from './services.js'

const MOST_LINES = 50
const LONGEST_LINE = 500

/** What worker/bin/take-jobs and worker/bin/need ask for. */
export function workerRoutes(services: BootServices): Routes {
  const steps = new Map([
    ['GET parts', part],
    ['GET job', describe],
    ['POST output', output],
    ['POST next', next],
  ])
  const handle = (exchange: Exchange): Promise<void> => {
    const [name = '', ...rest] = decodePath(exchange.rest).split('/')
    const step = steps.get(`${exchange.request.method === 'POST' ? 'POST' : 'GET'} ${name}`)
    if (!step) throw new ZygoteError('There is nothing here.', 'missing')
    return step(services, exchange, rest.join('/'))
  }
  return { worker: { methods: ['GET', 'POST'], handle } }
}

async function callerOf({ callers }: BootServices, { ip }: Exchange, token: string): Promise<Caller> {
  const caller = await callers.byToken(token, ip)
  if (!caller) throw new ZygoteError('No boot has this token.', 'missing')
  return caller
}

/** Not by way of /assets, where dozens of drivers would fill the history. */
async function part({ site }: BootServices, exchange: Exchange, sum: string): Promise<void> {
  const file = /^[0-9a-f]{64}$/.test(sum) && fileWithin(site().paths.assets, `worker/parts/${sum}`)
  if (!file) throw new ZygoteError('The worker has no such part.', 'missing')
  await sendFile(exchange, await openReadable(file.path), { 'content-type': 'application/octet-stream' })
}

/** The job as shell variables. */
async function describe(services: BootServices, exchange: Exchange, folder: string): Promise<void> {
  const { boot, ...request } = parseFields(exchange.query)
  const token = textOf(boot) ?? ''
  const asked = { folder, request, caller: await callerOf(services, exchange, token), url: exchange.url }
  await services.cells.checkAccess({ ...asked, action: 'worker' })
  const { catalogue } = services.site()
  const { params, job, cell_url } = buildScope(catalogue, asked)
  const own = `${folder}/worker`
  const name = services.cells.has(folder, 'worker') ? own : (textOf(params.script) ?? own)
  const patience = entryFor(catalogue, asked)?.stallAfter ?? 3 * MINUTE
  const after = textOf(params.after)
  const values = {
    server: exchange.url,
    token,
    name,
    script: cell_url(name, defined({ confirmed: textOf(request.confirmed) })),
    after: after === 'next' ? 'reboot' : after || (job.queued ? 'next' : 'shell'),
    beat: String(Math.ceil(Math.min(patience / 3, MINUTE) / SECOND)),
    QUEUED: job.queued ? 'yes' : 'no',
  }
  const lines = Object.entries(values).map(([key, text]) => `${key}='${text.replaceAll("'", `'\\''`)}'\n`)
  send(exchange.response, 200, lines.join(''))
}

/** The first line is the progress, and the rest is new output. With no news, it is a sign of life. */
async function output(services: BootServices, exchange: Exchange, token: string): Promise<void> {
  const { machine, job } = await callerOf(services, exchange, token)
  const [first = '', ...rest] = (await readBody(exchange.request, LARGEST_BODY)).toString().split('\n')
  if (!machine || (job && !isActive(job))) return send(exchange.response, 200, '')
  const { eventLog, queues } = services
  const lines = rest.filter((line) => line.trim()).slice(-MOST_LINES)
  for (const line of lines)
    eventLog.record(machine, {
      type: 'output',
      job: job?.id,
      text: line.slice(0, LONGEST_LINE).replace(/\S+=\S+/g, hideNamed),
    })
  const [, percent, text = ''] = /^(\d+)%?(?: (.{0,200}))?/.exec(first) ?? []
  const progress = percent === undefined ? undefined : { percent: Math.min(100, Number(percent)), text }
  if (progress && JSON.stringify(progress) !== JSON.stringify(job?.progress)) {
    if (job) await queues.advance(job, progress)
    eventLog.record(machine, { type: 'progress', job: job?.id, ...progress }, job)
  } else if (lines.length === 0) eventLog.record(machine, { type: 'alive' })
  send(exchange.response, 200, '')
}

/** The URL of the next job's description, or nothing. */
async function next(services: BootServices, exchange: Exchange, token: string): Promise<void> {
  const nonce = textOf(parseFields(exchange.query).nonce)?.slice(0, 64)
  if (!nonce) throw new ZygoteError('This needs a nonce.', 'invalid')
  const taken = await services.boots.next(await callerOf(services, exchange, token), nonce)
  const entry = services.site().catalogue.entry(taken?.selected)
  if (!taken || !entry) return send(exchange.response, 200, '')
  const query = toQuery({ ...routeOf(entry), boot: taken.token })
  send(exchange.response, 200, `${exchange.url}/worker/job/${encodeURI(entry.folder)}?${query}\n`)
}
