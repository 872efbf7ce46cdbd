import { randomBytes } from 'node:crypto'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

export interface AdminToken {
  readonly value: string
  /** Where an administrator finds it. */
  readonly source: string
}

/** The token that was given, else `ZYGOTE_TOKEN`, else the one in the state folder, which is made on first use. */
export function adminToken(state: string, given: string | undefined): AdminToken {
  if (given) return { value: given, source: 'the options' }
  const fromEnvironment = process.env.ZYGOTE_TOKEN?.trim()
  if (fromEnvironment) return { value: fromEnvironment, source: 'ZYGOTE_TOKEN' }
  const path = join(state, 'token')
  const stored = existsSync(path) ? readFileSync(path, 'utf8').trim() : ''
  const value = stored || randomBytes(24).toString('hex')
  if (!stored) writeFileSync(path, `${value}\n`, { mode: 0o600, flush: true })
  return { value, source: path }
}
