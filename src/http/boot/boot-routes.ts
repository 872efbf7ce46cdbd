import { setImmediate as nextTurn } from 'node:timers/promises'
import { messageOf, ZygoteError } from '../../base/errors.js'
import { decodePath, parseFields } from '../../base/nested-query.js'
import { isParams, type Params } from '../../base/params.js'
import { newSecret } from '../../base/token.js'
import type { BootPlan } from '../../boot/decide.js'
import { takeToken } from '../../jobs/tokens.js'
import { readChainQuery, withSku } from '../../machines/facts.js'
import { autoexecScript, entryScript, messageScript } from '../../render/scripts.js'
import type { Exchange, Routes } from '../server/exchange.js'
import { LARGEST_BODY, parseBody, readBody } from '../server/request.js'
import { send, statusOf } from '../server/respond.js'
import type { BootServices } from './services.js'

/** Each machine's last one is stored. */
const LONGEST_CHAIN_QUERY = 4096

/** The steps of a boot over HTTP: `/`, `/chain` and `/cell/…`. */
export function bootRoutes(services: BootServices): Routes {
  const methods = ['GET']
  return {
    '': { methods, handle: (exchange) => entry(services, exchange) },
    'autoexec.ipxe': { methods, handle: ({ response, url }) => send(response, 200, autoexecScript(url)) },
    chain: { methods, handle: (exchange) => chain(services, exchange) },
    why: { methods, handle: (exchange) => why(services, exchange) },
    cell: { methods: ['GET', 'POST'], handle: (exchange) => cell(services, exchange) },
  }
}

function entry({ machines }: BootServices, { response, url, ip, isHead }: Exchange): void {
  send(response, 200, entryScript(url, newSecret()))
  if (ip !== undefined && !isHead) machines.recordAt(ip, { type: 'entry-script' })
}

async function chain(services: BootServices, { response, query, ip, url, isHead }: Exchange): Promise<void> {
  if (query.length > LONGEST_CHAIN_QUERY)
    throw new ZygoteError(
      `The query of /chain may be at most ${LONGEST_CHAIN_QUERY} bytes long.`,
      'too-large',
    )
  const { request, mac, facts, nonce } = readChainQuery(parseFields(query))
  let plan: BootPlan
  try {
    plan = await services.boots[isHead ? 'peek' : 'start']({ mac, ip, facts, request, nonce })
  } catch (error) {
    const message = messageOf(error)
    if (nonce !== undefined) await services.store.lastErrors.set(nonce, message)
    send(response, statusOf(error), messageScript(message))
    const observation = { mac, facts: withSku(facts, mac) }
    const who = await services.machines.peek(observation).catch(() => observation.facts.sku ?? '')
    if (!isHead) services.eventLog.record(who, { type: 'error', text: `No menu was sent: ${message}` })
    return
  }
  // Menus that are ready together go out together, which wakes the kernel's other side once.
  await nextTurn()
  send(response, 200, services.menus.render(plan, url))
}

async function why({ store }: BootServices, { response, rest }: Exchange): Promise<void> {
  const message = (await store.lastErrors.get(rest)) ?? 'The menu could not be downloaded or run.'
  send(response, 200, messageScript(message))
}

async function cell({ cells, callers, site, store }: BootServices, exchange: Exchange): Promise<void> {
  const { request: incoming, response, rest, query, ip, url, isHead } = exchange
  const [named = '', ...action] = decodePath(rest).split('/')
  const body = incoming.method === 'POST' ? await readBody(incoming, LARGEST_BODY) : Buffer.alloc(0)
  const parsed = await parseBody(incoming, body)
  const fields: Params = parseFields(query)
  const token = takeToken(fields)
  // An ISO's cell has no folder of its name, and is asked for like one that has.
  const { iso, folder: isoFolder = named } = site().catalogue.entry(named) ?? {}
  const folder = iso ? isoFolder : named
  if (iso) fields.delegated = named
  const request = { ...fields, ...(parsed.kind !== 'other' && isParams(parsed.value) && parsed.value) }
  const caller = await callers.find(token, ip, request)
  const http = { method: incoming.method ?? 'GET', headers: incoming.headers, body }
  try {
    const asked = { folder, action: action.join('/') || 'boot', request, caller, url, http }
    const { status, headers, body } = await (isHead ? cells.render(asked) : cells.serve(asked))
    send(response, status, body, headers)
  } catch (error) {
    if (caller.boot) await store.lastErrors.set(caller.boot.token, messageOf(error))
    send(response, statusOf(error), `${messageOf(error)}\n`)
  }
}
