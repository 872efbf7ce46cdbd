import { Router } from 'express'
import { ZygoteError } from '../../base/errors.js'
import { textOf } from '../../base/params.js'
import { mergeMachines } from '../../jobs/corrections.js'
import { lookUp } from '../../machines/look-up.js'
import { sendJson } from '../server/respond.js'
import { FIRMWARES, mergeBody, powerBody } from './api-requests.js'
import type { MachineView, MergedView } from './api-types.js'
import { streamEvents } from './event-stream.js'
import { jsonBody } from './json-body.js'
import { allMachineViews, historyView, someMachineViews } from './machine-views.js'
import type { AdminServices } from './services.js'
import { jobView, leaseView } from './views.js'

const MOST_IDS = 100

/** `/api/machines…`, `/api/events` and `/api/leases`. */
export function apiMachineRoutes(services: AdminServices): Router {
  const { store, clock, eventLog } = services
  const seen = async (name: string): Promise<MachineView> => {
    const { machine } = await lookUp(services, name)
    const [view] = machine ? await someMachineViews(services, [machine]) : []
    if (!view) throw new ZygoteError(`"${name}" is a host that has not been seen.`, 'missing')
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
    .get('/machines', async ({ query }, response) => {
      const ids = textOf(query.ids)?.split(',')
      sendJson(response, 200, await (ids ? withIds(ids) : allMachineViews(services)))
    })
    .get('/machines/:machine', async ({ params }, response) =>
      sendJson(response, 200, await seen(params.machine)),
    )
    .delete('/machines/:machine', async ({ params }, response) => {
      const view = await seen(params.machine)
      await store.forgetMachine(view.id)
      eventLog.record(view.name, { type: 'forgotten' })
      sendJson(response, 200, view)
    })
    .post('/machines/:machine/merge', async (request, response) => {
      const { into } = await jsonBody(request, mergeBody)
      const { id } = await mergeMachines(services, request.params.machine, into)
      const jobs = (await services.queues.list(id)).map(jobView)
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
