// psql is the standard: with the same URL, both connect in the same way or both fail.
import { execFileSync, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync, chownSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import t from 'tap'
import { Connections } from '../../dist/store/postgres/connections.js'
import { needs } from '../support/lab.js'
import { PASSWORD, POSTGRES, startPostgres } from '../support/postgres.js'

const ASK = 'SELECT ssl::text FROM pg_stat_ssl WHERE pid = pg_backend_pid()'

await t.test('sslmode means what it does to psql', needs(POSTGRES), async (t) => {
  const free = createServer().listen(0, '127.0.0.1')
  await once(free, 'listening')
  const { port } = free.address()
  free.close()
  const cluster = await startPostgres()
  t.teardown(cluster.close)
  const data = join(cluster.folder, 'data')
  const making = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout server.key -out server.crt'
  execFileSync('openssl', making.split(' '), { cwd: data, stdio: 'ignore' })
  const { uid, gid } = statSync(data)
  chownSync(join(data, 'server.key'), uid, gid)
  await cluster.stop()
  const settings = ['-D', data, '-w', '-l', join(data, 'log'), '-o', `-h 127.0.0.1 -p ${port} -k ${data}`]
  const control = (...args) =>
    spawnSync(join(POSTGRES, '../pg_ctl'), [...settings, ...args], { uid, gid, cwd: data, stdio: 'ignore' })

  const root = `sslrootcert=${data}/server.crt`
  const modes = ['disable', 'allow', 'prefer', 'require', `verify-ca&${root}`, `verify-full&${root}`]
  for (const [ssl, rule] of [
    ['on', 'hostssl'],
    ['on', 'hostnossl'],
    ['off', 'host'],
  ]) {
    appendFileSync(join(data, 'postgresql.conf'), `ssl = ${ssl}\n`)
    writeFileSync(join(data, 'pg_hba.conf'), `${rule} all all 127.0.0.1/32 scram-sha-256\n`)
    try {
      if (control('start').status !== 0) throw new Error(readFileSync(join(data, 'log'), 'utf8'))
      for (const query of ['', ...modes.map((mode) => `?sslmode=${mode}`)]) {
        const url = `postgres://zygote:${PASSWORD}@127.0.0.1:${port}/postgres${query}`
        const psql = spawnSync(join(POSTGRES, '../psql'), ['-XAtc', ASK, url], { encoding: 'utf8' })
        const connections = new Connections(url)
        const [ours] = await connections.use(5000, (sql) => sql(ASK)).catch(() => [{ ssl: '' }])
        connections.destroy()
        t.equal(ours.ssl, psql.stdout.trim(), `${rule}, ${query}`)
        if (query === '') t.equal(ours.ssl, String(rule === 'hostssl'))
      }
    } finally {
      control('stop', '-m', 'fast')
    }
  }
})
