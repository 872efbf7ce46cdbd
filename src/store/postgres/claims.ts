import { CLAIM_MS } from '../store.js'
import type { Database } from './database.js'
import { keyText } from './rows.js'

export function claimTask(database: Database, name: string): Promise<boolean> {
  return database.write({ commit: 'lazy', lock: ['claims'] }, async (sql) => {
    await sql('DELETE FROM zygote.claims WHERE expires <= now()')
    const rows = await sql(
      `INSERT INTO zygote.claims VALUES ($1, now() + interval '${CLAIM_MS} ms') ON CONFLICT DO NOTHING RETURNING name`,
      [keyText(name)],
    )
    return rows.length > 0
  })
}
