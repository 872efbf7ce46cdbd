import { Router } from 'express'
import { ZygoteError } from '../../base/errors.js'
import { textOf } from '../../base/params.js'
import { lookUp } from '../../machines/look-up.js'
import type { Core } from '../../app/core.js'
import { FIRMWARES, powerBody } from './api-requests.js'
import type { MachineView } from './api-types.js'
import type { Controls } from './controls.js'
import { streamEvents } from './event-stream.js'
import { jsonBody } from './json-body.js'
import { allMachineViews, historyView, someMachineViews } from './machine-views.js'
import { sendJson } from '../server/respond.js'
import { leaseView } from './views.js'

const MOST_IDS = 100

/** `/api/machines…`, `/api/events` and `/api/leases`. */
export function apiMachineRoutes(core: Core, controls: Controls): Router {
  const { store, clock, eventLog } = core
  const seen = async (name: string): Promise<MachineView> => {
    const { machine } = await lookUp(core, name)
    const [view] = machine ? await someMachineViews(core, [machine]) : []
    if (!view) throw new ZygoteError(`"${name}" is a host that has not been seen.`, 'missing')
    return view
  }
  const withIds = async (ids: readonly string[]): Promise<MachineView[]> => {
    if (ids.length > MOST_IDS) throw new ZygoteError(`Ask for at most ${MOST_IDS} ids at a time.`, 'invalid')
    const found = await Promise.all([...new Set(ids)].map((id) => store.machine(id)))
    return someMachineViews(
      core,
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
        leases.map((lease) => leaseView(core, lease, owners.get(lease.mac))),
      )
    })
    .get('/events', (_, response) => streamEvents(store, response, controls.stopping))
    .get('/machines', async ({ query }, response) => {
      const ids = textOf(query.ids)?.split(',')
      sendJson(response, 200, await (ids ? withIds(ids) : allMachineViews(core)))
    })
    .get('/machines/:machine', async ({ params }, response) =>
      sendJson(response, 200, await seen(params.machine)),
    )
    .delete('/machines/:machine', async ({ params }, response) => {
      const view = await seen(params.machine)
      await store.forgetMachine(view.id)
      eventLog.record(view.name, { kind: 'note', message: 'Forgotten, with its history' })
      sendJson(response, 200, view)
    })
    .get('/machines/:machine/history', async ({ params: { machine } }, response) =>
      sendJson(response, 200, await historyView(core, machine, await lookUp(core, machine))),
    )
    .get('/machines/:machine/explain', async ({ params, query }, response) => {
      const firmware = FIRMWARES.find((name) => name === query.firmware)
      if (query.firmware !== undefined && !firmware)
        throw new ZygoteError(`firmware must be one of ${FIRMWARES.join(', ')}.`, 'invalid')
      sendJson(response, 200, await controls.explain(params.machine, firmware))
    })
    .post('/machines/:machine/power', async (request, response) =>
      sendJson(
        response,
        200,
        await controls.power(request.params.machine, await jsonBody(request, powerBody)),
      ),
    )
}
