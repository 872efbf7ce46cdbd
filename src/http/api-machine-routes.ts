import { Router } from 'express'
import type { Core } from '../site/core.js'
import { sendJson } from './respond.js'
import { leaseView, machineView } from './views.js'

/** `/api/machines…` and `/api/leases`. */
export function apiMachineRoutes(core: Core): Router {
  const { store, clock } = core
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
    .get('/machines', async (_, response) => {
      sendJson(
        response,
        200,
        await Promise.all((await store.machines()).map((machine) => machineView(core, machine))),
      )
    })
}
