import { ZygoteError } from '../../base/errors.js'
import { parseFields } from '../../base/nested-query.js'
import { isParams, textOf } from '../../base/params.js'
import { formatSize } from '../../base/size.js'
import { report, reportOnce } from '../../boot/reports.js'
import type { Report } from '../../jobs/job-states.js'
import { messageScript } from '../../render/scripts.js'
import { decodeText } from '../../site/formats/text-file.js'
import type { Exchange, Routes } from '../server/exchange.js'
import { LARGEST_BODY, parseBody, readBody } from '../server/request.js'
import { send, sendJson } from '../server/respond.js'
import type { BootServices } from './services.js'

const LONGEST_MESSAGE = 2000
const LARGEST_RESULT = 256_000

/** `/job/<token>/done` and `/job/<token>/fail`. */
export function jobRoutes(services: BootServices): Routes {
  return { job: { methods: ['GET', 'POST'], handle: (exchange) => callback(services, exchange) } }
}

async function callback(services: BootServices, exchange: Exchange): Promise<void> {
  const errors = services.store.lastErrors
  const { request, response, rest, query, ip, isHead } = exchange
  const [, token = '', verb] = /^([^/]+)\/(done|fail)$/.exec(rest) ?? []
  const outcome = verb === 'done' ? 'done' : 'failed'
  const { from, errno, message: said, os_version: version } = parseFields(query)

  // iPXE cannot POST. Anything else that merely follows a link must not end a job.
  if (request.method !== 'POST' && from === 'ipxe') {
    const code = /^0x([0-9a-f]{8})$/.exec(textOf(errno) ?? '')?.[1]
    const cause =
      code === '00000001'
        ? 'the script ran "exit 1"'
        : code === undefined
          ? 'no reason given'
          : `error ${code}, see https://ipxe.org/${code}`
    const message =
      textOf(said)?.slice(0, LONGEST_MESSAGE) ??
      (outcome === 'done' ? undefined : ((await errors.get(token)) ?? `iPXE could not boot it (${cause}).`))
    if (!isHead) {
      await Promise.all([errors.delete(token), reportOnce(services, token, ip, { outcome, message })])
    }
    return send(response, 200, messageScript(message ?? 'done.'))
  }
  const caller = await services.callers.byToken(token, ip)
  if (!caller)
    throw new ZygoteError('No boot has this token. It may be from an earlier run of the job.', 'missing')
  if (request.method !== 'POST')
    return send(response, 405, 'Use POST, or add ?from=ipxe in an iPXE script.\n', { allow: 'POST' })

  const { message = textOf(said), result } = await readReport(exchange)
  if (caller.machine) await services.switches.reported(caller.machine, outcome, textOf(version))
  const job = await report(services, caller, {
    outcome,
    message: message?.trim().slice(0, LONGEST_MESSAGE) || undefined,
    result,
  })
  if (job && job.state !== outcome)
    throw new ZygoteError(`Job ${job.id} is already ${job.state}, and that stands.`, 'conflict')
  sendJson(response, 200, { job: job?.id ?? null, state: outcome })
}

/** JSON or a form with `message` and `result`; any other JSON is itself the result, and plain text the message. */
async function readReport({ request }: Exchange): Promise<Omit<Report, 'outcome'>> {
  const bytes = await readBody(request, LARGEST_BODY)
  if (bytes.length > LARGEST_RESULT)
    throw new ZygoteError(`A job's report may be at most ${formatSize(LARGEST_RESULT)}.`, 'too-large')
  // A log that only looks like JSON must still end the job.
  const body = await parseBody(request, bytes).catch((error: unknown) => {
    if (request.headers['content-type']?.includes('json')) throw error
    return { kind: 'other' } as const
  })
  if (bytes.length === 0) return {}
  if (
    body.kind === 'other' ||
    (body.kind === 'fields' &&
      !('message' in body.value) &&
      !/^[\w.[\]%-]+=/.test(bytes.toString('latin1', 0, 200)))
  ) {
    return { message: decodeText(bytes) }
  }
  if (!isParams(body.value)) return { result: body.value }
  const { message, ...others } = body.value
  const keys = Object.keys(others)
  return {
    message: textOf(message),
    result: keys.length === 0 ? undefined : keys.join() === 'result' ? others.result : others,
  }
}
