import { existsSync, readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import type { ConnectionOptions } from 'node:tls'
import pg from 'pg'
import { ZygoteError } from '../../base/errors.js'
import { authorities } from '../../net/http-authorities.js'

const MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full']
const OWN = /(?<=[?&])ssl(mode|rootcert|cert|key)=[^&]*&?/g

/** The ways to connect, in the order that psql tries them. `pg` gives `sslmode` other meanings. */
export function waysToConnect(url: string): pg.ClientConfig[] {
  const query = new URLSearchParams(/\?(.*)/s.exec(url)?.[1])
  const setting = (name: string): string | undefined =>
    [query.get(name) ?? undefined, process.env[`PG${name.toUpperCase()}`]].find(Boolean)
  const given = setting('sslmode')
  // These spellings are pg's own.
  if (given === 'no-verify' || query.has('sslnegotiation') || (query.has('ssl') && !query.has('sslmode')))
    return [{ connectionString: url }]
  // Whoever names a certificate does not mean to fall back to plain text.
  const mode = given ?? (url.match(OWN) ? 'verify-full' : 'prefer')
  if (!MODES.includes(mode))
    throw new ZygoteError(`The store's sslmode must be one of ${MODES.join(', ')}.`, 'invalid')

  const connectionString = url.replace(OWN, '').replace(/(?<=[?&])ssl=[^&]*&?/g, '')
  const plain = { connectionString, ssl: false }
  const { host } = new pg.Client(plain)
  const read = (name: string, usual: string): string | undefined => {
    const path = setting(name) ?? [join(homedir(), '.postgresql', usual)].find((file) => existsSync(file))
    return path === undefined || path === 'system' ? undefined : readFileSync(path, 'utf8')
  }
  if (mode === 'disable') return [plain]
  const ca = read('sslrootcert', 'root.crt')
  const ssl: ConnectionOptions = {
    host,
    cert: read('sslcert', 'postgresql.crt'),
    key: read('sslkey', 'postgresql.key'),
  }
  if (host.startsWith('/')) return [plain]
  // Anyone can get a certificate from a public authority, so with those the name is always checked.
  if (mode === 'verify-full' || setting('sslrootcert') === 'system' || (mode === 'verify-ca' && !ca))
    return [{ connectionString, ssl: { ...ssl, ca: ca ?? authorities() } }]
  const secure = {
    connectionString,
    ssl: { ...ssl, ca, rejectUnauthorized: ca !== undefined, checkServerIdentity: () => undefined },
  }
  return mode === 'allow' ? [plain, secure] : mode === 'prefer' ? [secure, plain] : [secure]
}
