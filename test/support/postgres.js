// A PostgreSQL cluster of the caller's own, in a temporary folder. It listens only on a Unix socket,
// which network namespaces can reach too. Nothing here needs tap.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import pg from 'pg'
import { until } from './site.js'

const INSTALLED = '/usr/lib/postgresql'
const newest = existsSync(INSTALLED) ? Math.max(...readdirSync(INSTALLED).map(Number)) : 15
export const POSTGRES = join(INSTALLED, String(newest), 'bin/postgres')
export const PASSWORD = 'not-for-any-log'

const SOCKET = '.s.PGSQL.5432'
const STOP_SIGNALS = { fast: 'SIGINT', crash: 'SIGQUIT' }

const urlOf = (folder, database) => `postgres://zygote:${PASSWORD}@/${database}?host=${folder}`

/** PostgreSQL refuses to run as root. */
function account() {
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres']))
  return process.getuid() === 0 ? { uid: id('-u'), gid: id('-g') } : {}
}

/** Resolves once it accepts connections. `close` stops it and removes its files. `settings` are those of postgresql.conf. */
export async function startPostgres(settings = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'zygote-postgres-'))
  const as = { ...account(), cwd: folder }
  if (as.uid !== undefined) chownSync(folder, as.uid, as.gid)
  const data = join(folder, 'data')
  const init = ['-D', data, '-U', 'admin', '-E', 'UTF8', '--no-locale', '--no-sync', '-A', 'trust']
  execFileSync(join(POSTGRES, '../initdb'), init, as)
  writeFileSync(join(data, 'pg_hba.conf'), 'local all admin trust\nlocal all all scram-sha-256\n')
  const flags = Object.entries({
    listen_addresses: '',
    port: 5432,
    unix_socket_directories: folder,
    ...settings,
  })

  let server
  let databases = 0
  const abandon = () => server?.kill(STOP_SIGNALS.crash)
  const cluster = {
    folder,
    log: '',
    /** As the superuser, in the database of a URL. Resolves with the rows. */
    async sql(url, text) {
      const client = new pg.Client({
        host: folder,
        port: 5432,
        user: 'admin',
        database: /\/(\w+)\?/.exec(url)?.[1] ?? 'postgres',
      })
      await client.on('error', () => undefined).connect()
      return client
        .query(text)
        .then((result) => [result].flat().at(-1).rows)
        .finally(() => client.end())
    },
    /** Resolves with the URL of an empty database, whose owner has no other right. */
    async createDatabase(options = '') {
      const name = `site${++databases}`
      await cluster.sql('', `CREATE DATABASE ${name} OWNER zygote ${options}`)
      return urlOf(folder, name)
    },
    async start() {
      server = spawn(
        POSTGRES,
        ['-D', data, ...flags.flatMap(([name, value]) => ['-c', `${name}=${value}`])],
        {
          ...as,
          stdio: ['ignore', 'ignore', 'pipe'],
        },
      )
      server.stderr.on('data', (text) => (cluster.log = (cluster.log + text).slice(-20_000)))
      await until(
        () => `PostgreSQL:\n${cluster.log}`,
        () => cluster.sql('', 'SELECT 1').catch(() => false),
        60_000,
      )
    },
    /** `crash` writes no checkpoint, so the next start recovers from the log. */
    async stop(how = 'fast') {
      if (server.exitCode !== null || server.signalCode !== null) return
      server.kill(STOP_SIGNALS[how])
      await once(server, 'exit')
    },
    async close() {
      await cluster.stop('crash')
      process.off('exit', abandon)
      rmSync(folder, { recursive: true, force: true })
    },
  }
  process.on('exit', abandon)
  try {
    await cluster.start()
    await cluster.sql('', `CREATE ROLE zygote LOGIN PASSWORD '${PASSWORD}'`)
  } catch (error) {
    await cluster.close()
    throw error
  }
  return cluster
}

/**
 * A way to a database that can fail as a network does. `url` leads through it.
 * While `hung`, it passes nothing on; while `down`, it ends every new connection.
 */
export async function unreliableRoute(url) {
  const [, database, target] = /\/(\w+)\?host=(.*)/.exec(url)
  const folder = mkdtempSync(join(tmpdir(), 'zygote-route-'))
  const sockets = new Set()
  let trap
  const route = {
    url: urlOf(folder, database),
    hung: false,
    down: false,
    /**
     * Ends the connection at the COMMIT of the next transaction that writes jobs: `before` the database
     * gets it, or `after`, in place of its answer. With `stayDown`, all else goes too.
     */
    loseCommit: (when, stayDown = false) => new Promise((resolve) => (trap = { when, stayDown, resolve })),
    cut() {
      route.down = true
      for (const socket of sockets) socket.destroy()
    },
    close() {
      route.cut()
      server.close()
      rmSync(folder, { recursive: true, force: true })
    },
  }
  const server = createServer((near) => {
    if (route.down) return near.destroy()
    const far = connect(join(target, SOCKET))
    const end = () => [near, far].forEach((socket) => (sockets.delete(socket), socket.destroy()))
    for (const socket of [near, far]) sockets.add(socket.on('error', end).on('close', end))
    let writesJobs = false
    let sprung
    const lose = () => (end(), sprung.stayDown && route.cut(), sprung.resolve())
    near.on('data', (bytes) => {
      if (bytes.includes('BEGIN')) writesJobs = false
      writesJobs ||= bytes.includes('INSERT INTO zygote.jobs')
      if (writesJobs && trap && bytes.includes('COMMIT\0')) [sprung, trap] = [trap, undefined]
      if (sprung?.when === 'before') lose()
      else if (!route.hung) far.write(bytes)
    })
    far.on('data', (bytes) => (sprung ? lose() : route.hung || near.write(bytes)))
  })
  await once(server.listen(join(folder, SOCKET)), 'listening')
  return route
}
