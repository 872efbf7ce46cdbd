import { pipeline } from 'node:stream/promises'
import { Router } from 'express'
import { upgradeJobs } from '../../jobs/corrections.js'
import { backupLines, restoreBackup } from '../../store/backup.js'
import { writeHead } from '../server/head.js'
import { sendJson } from '../server/respond.js'
import type { AdminServices } from './services.js'

/** `/api/backup` and `/api/restore`. */
export function apiBackupRoutes(services: AdminServices): Router {
  const { store, site, clock, log } = services
  return Router()
    .get('/backup', async (_, response) => {
      const tables = await store.dump()
      await pipeline(
        backupLines(tables),
        writeHead(response, 200, { 'content-type': 'application/octet-stream' }),
      )
    })
    .post('/restore', async (request, response) => {
      const restored = await restoreBackup(store, request, site().paths.state, clock())
      services.inventories.outdate()
      await upgradeJobs(services)
      log.warn({}, `Restored a backup; the state before it is in ${restored.previous}`)
      sendJson(response, 200, restored)
    })
}
