// Databases that released versions wrote, as pg_dump saved them.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { needs } from '../support/lab.js'
import { matches } from '../support/match.js'
import { POSTGRES, startPostgres } from '../support/postgres.js'
import { ROOT, serve } from '../support/site.js'

for (const schema of [1, 2])
  await t.test(`a database of schema ${schema} opens, whole`, needs(POSTGRES), async (t) => {
    const read = (name) => readFileSync(join(ROOT, `test/fixtures/postgres-schema-${schema}`, name), 'utf8')
    const cluster = await startPostgres()
    t.teardown(cluster.close)
    const store = await cluster.createDatabase()
    await cluster.sql(store, `SET ROLE zygote; ${read('dump.sql')}`)
    const { now, files, answers, doneUrl } = JSON.parse(read('expected.json'))
    const site = await serve(t, files, { store, clock: () => now })

    // Later versions may say more, but must say all of this.
    for (const [path, answer] of Object.entries(answers))
      matches(t, (await site.get(path)).json, answer, path)

    const dell = (n) => ({ mac: `52:54:00:00:00:0${n}`, manufacturer: 'Dell Inc.', serial: `SN${n}` })
    const next = async (identity) => (await site.boot(identity)).selected
    t.equal((await site.post(doneUrl)).status, 200, "a running job's token still works")
    t.equal(await next(dell(1)), 'wipe', 'and the job behind it follows')
    t.equal(await next(dell(2)), undefined, 'a held queue is still held')
    t.equal(await next(dell(3)), 'wipe', 'a job that was queued by MAC')
    t.equal(await next({ mac: '52:54:00:00:00:0a', serial: 'NEW1' }), 'wipe', 'for a host that was not seen')
    t.equal(await next({ ...dell(9), serial: 'LATER' }), 'wipe', 'by a name that nothing had')

    const sonic = async (n, file) => (await site.get(`/ztp/sonic/02000000000${n}/${file}`)).text
    t.notMatch(await sonic(1, 'ztp.json'), /firmware/, 'a switch that ONIE installed is not installed again')
    t.equal(await sonic(1, 'config'), '{"hostname": "leaf-1"}\n')
    t.equal(await sonic(2, 'config'), '{"hostname": "leaf-2"}\n', 'a run that was under way goes on')
    t.match(await sonic(2, 'ztp.json'), /firmware/)
    t.notMatch(await sonic(3, 'ztp.json'), /firmware/)
  })
