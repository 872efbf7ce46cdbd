import pg from 'pg'
import { codeOf, messageOf, ZygoteError } from '../../base/errors.js'
import { waysToConnect } from './tls.js'

const SOURCE = 'The store (ZYGOTE_STORE, or "store" in config/zygote.yml)'
const EXAMPLE = 'postgres://zygote:password@db.example:5432/zygote'

/** Checks a URL, and returns where it leads, without the password. No error quotes it, for the same reason. */
export function locationOf(url: string): string {
  const refuse = (why: string): ZygoteError => new ZygoteError(`${SOURCE} ${why}.`, 'invalid')
  if (!/^postgres(ql)?:\/\//.test(url))
    throw refuse(`must be a URL such as ${EXAMPLE}, or left out for the embedded store`)
  const malformed = refuse(
    `is not a valid URL. It should look like ${EXAMPLE}, with any / ? # or @ in a name or password written as %2F %3F %23 or %40`,
  )
  // Otherwise the end of a password would be taken for the database's name, and printed.
  if (/^\w+:\/\/[^/?#]*[/?#].*@|#/s.test(url)) throw malformed
  try {
    const { user = '', host, port, database = '' } = new pg.Client(waysToConnect(url)[0])
    if (!(port > 0 && port < 65_536)) throw malformed
    if (host.startsWith('/')) return `postgres://${user}@/${database}?host=${host}`
    return `postgres://${user}@${/^[^[].*:|^:/.test(host) ? `[${host}]` : host}:${port}/${database}`
  } catch (error) {
    if (error instanceof ZygoteError) throw error
    const isFile = error instanceof Error && 'path' in error && codeOf(error) !== undefined
    throw isFile ? refuse(`names a file that cannot be read (${messageOf(error)})`) : malformed
  }
}
