import { Router } from 'express'
import { ZygoteError } from '../../base/errors.js'
import { textOf } from '../../base/params.js'
import { mergeMachines } from '../../jobs/corrections.js'
import { lookUp } from '../../machines/look-up.js'
import { isKnown, meaningsOf, namesIn } from '../../machines/selection/name-lists.js'
import { sendJson } from '../server/respond.js'
import { FIRMWARES, hostBody, mergeBody, namesBody, powerBody } from './api-requests.js'
import type { AdoptedView, MachineView, MergedView, NamesView, SelectionView } from './api-types.js'
import { streamEvents } from './event-stream.js'
import { jsonBody } from './json-body.js'
import { allMachineViews, historyView, someMachineViews } from './machine-views.js'
import type { AdminServices } from './services.js'
import { hostView, jobViews, leaseView } from './views.js'

const MOST_IDS = 100

function conditionsIn(url: string): string[] {
  return new URLSearchParams(/\?.*/s.exec(url)?.[0]).getAll('where')
}

/** `/api/machines…`, `/api/selection`, `/api/names`, `/api/events` and `/api/leases`. */
export function apiMachineRoutes(services: AdminServices): Router {
  const { store, machines, clock, eventLog } = services
  const seen = async (name: string): Promise<MachineView> => {
    const { machine, host } = await lookUp(services, name)
    const [view] = machine ? await someMachineViews(services, [machine]) : []
    const listed = host ? ` It is listed at ${hostView(host).place}.` : ''
    if (!view) throw new ZygoteError(`"${name}" is a host that has not been seen.${listed}`, 'missing')
    return view
  }
  const withIds = async (ids: readonly string[]): Promise<MachineView[]> => {
    if (ids.length > MOST_IDS) throw new ZygoteError(`Ask for at most ${MOST_IDS} ids at a time.`, 'invalid')
    const found = await Promise.all([...new Set(ids)].map((id) => store.machine(id)))
    return someMachineViews(
      services,
      found.filter((machine) => machine !== undefined),
    )
  }
  const selected = async (url: string): Promise<SelectionView> =>
    (await import('./selection.js')).select(services, conditionsIn(url))
  return Router()
    .get('/leases', async ({ query }, response) => {
      const owners = new Map(
        (await store.machines()).flatMap((machine) => machine.macs.map((mac) => [mac, machine] as const)),
      )
      const leases = (await store.leases()).filter(({ expires }) => query.all === 'true' || expires > clock())
      sendJson(
        response,
        200,
        leases.map((lease) => leaseView(services, lease, owners.get(lease.mac))),
      )
    })
    .get('/events', (_, response) => streamEvents(store, response, services.stopping))
    .get('/machines', async ({ query, url }, response) => {
      const ids = textOf(query.ids)?.split(',')
      if (conditionsIn(url).length === 0)
        return sendJson(response, 200, await (ids ? withIds(ids) : allMachineViews(services)))
      sendJson(
        response,
        200,
        (await selected(url)).machines.filter(({ id }) => ids?.includes(id) ?? true),
      )
    })
    .get('/selection', async ({ url }, response) => sendJson(response, 200, await selected(url)))
    .post('/names', async (request, response) => {
      const names = await namesIn(machines, (await jsonBody(request, namesBody)).text)
      const known = await Promise.all(names.map((name) => isKnown(machines, name)))
      sendJson(response, 200, {
        names,
        unknown: names.filter((_, index) => !known[index]),
        meanings: await meaningsOf(machines, names),
      } satisfies NamesView)
    })
    .post('/machines/:machine/host', async (request, response) => {
      const { host, machine, ...rest } = await services.setHost(
        request.params.machine,
        await jsonBody(request, hostBody),
      )
      const view = machine ? (await withIds([machine.id])).at(0) : undefined
      sendJson(response, 200, { host: hostView(host), machine: view ?? null, ...rest } satisfies AdoptedView)
    })
    .get('/machines/:machine', async ({ params }, response) =>
      sendJson(response, 200, await seen(params.machine)),
    )
    .delete('/machines/:machine', async ({ params }, response) => {
      const view = await seen(params.machine)
      await store.forgetMachine(view.id)
      services.inventories.outdate()
      eventLog.record(view.name, { type: 'forgotten' })
      sendJson(response, 200, view)
    })
    .post('/machines/:machine/merge', async (request, response) => {
      const { into } = await jsonBody(request, mergeBody)
      const { id } = await mergeMachines(services, request.params.machine, into)
      services.inventories.outdate()
      const jobs = await jobViews(services, await services.queues.list(id))
      sendJson(response, 200, { machine: await seen(id), jobs } satisfies MergedView)
    })
    .get('/machines/:machine/history', async ({ params: { machine } }, response) =>
      sendJson(response, 200, await historyView(services, machine, await lookUp(services, machine))),
    )
    .get('/machines/:machine/explain', async ({ params, query }, response) => {
      const firmware = FIRMWARES.find((name) => name === query.firmware)
      if (query.firmware !== undefined && !firmware)
        throw new ZygoteError(`firmware must be one of ${FIRMWARES.join(', ')}.`, 'invalid')
      sendJson(response, 200, await services.explain(params.machine, firmware))
    })
    .get('/machines/:machine/power', async ({ params }, response) =>
      sendJson(response, 200, await services.powerStatus(params.machine)),
    )
    .post('/machines/:machine/power', async (request, response) =>
      sendJson(
        response,
        200,
        await services.power(request.params.machine, await jsonBody(request, powerBody)),
      ),
    )
}
