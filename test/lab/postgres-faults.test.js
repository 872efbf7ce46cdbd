// Servers on loopback, and a database that is misconfigured, away, hung, or cut off at the worst moment.
import { join } from 'node:path'
import t from 'tap'
import { PostgresStore } from '../../dist/store/postgres/postgres.js'
import { needs } from '../support/lab.js'
import { matches } from '../support/match.js'
import { PASSWORD, POSTGRES, startPostgres, unreliableRoute } from '../support/postgres.js'
import { makeSite, memoryLog, selectedIn, serve, until, urlOf, zygote } from '../support/site.js'

const FILES = {
  'cells/burn/boot.njk': '#!ipxe\necho burn {{ params.n }}\n',
  'cells/install/boot.njk': '#!ipxe\necho install {{ params.n }}\n',
  'assets/kernel': 'a kernel',
}
const who = (n) => ({ mac: `52:54:00:00:00:${String(n).padStart(2, '0')}`, serial: `SN${n}` })
const add = (site, n, cell, more) =>
  site.post('/api/jobs', { json: { jobs: [{ machine: who(n).mac, cell, params: { n }, ...more }] } })
const states = async (site, n) =>
  (await site.get(`/api/jobs?ended=true&machine=${who(n).mac}`)).json.map(
    ({ cell, state }) => `${cell} ${state}`,
  )
const health = (site, status) =>
  until(`/healthz to be ${status}`, () =>
    site.get('/healthz').then((reply) => reply.status === status && reply),
  )

await t.test('PostgreSQL', needs(POSTGRES), async (t) => {
  const cluster = await startPostgres()
  t.teardown(cluster.close)
  const open = async (t, url, more) => {
    const store = await PostgresStore.open({ url, folder: makeSite(t), log: memoryLog(), ...more })
    t.teardown(() => store.close())
    return store
  }
  /** `near` reaches the database directly, and `far` by a route that fails. */
  const pair = async (t, options) => {
    const store = await cluster.createDatabase()
    const route = await unreliableRoute(store)
    const [near, far] = await Promise.all([
      serve(t, FILES, { store, ...options }),
      serve(t, FILES, { store: route.url, ...options }),
    ])
    t.teardown(route.close)
    return { near, far, route, store }
  }
  // These mostly wait, and each has its own database.
  t.jobs = 4

  t.test('a commit in doubt for longer than a machine can wait', async (t) => {
    await Promise.all(
      ['before', 'after'].map(async (when) => {
        const { near, far, route } = await pair(t)
        for (const cell of ['burn', 'install']) await add(near, 1, cell)
        void route.loseCommit(when, true)
        const refused = await far.chain(who(1))
        matches(t, refused, { status: 503, text: /may or may not/ })
        route.down = false
        await health(far, 200)
        if (when === 'before')
          return t.equal((await far.boot(who(1))).selected, 'burn', 'it was not taken, so it is still first')
        await until('the job to fail', async () => (await states(near, 1))[0] === 'burn failed')
        const { selected, script } = await near.boot(who(1))
        t.equal(selected, undefined, 'it was taken but never sent, so the install does not follow')
        t.match(script, /held because job 1 \(burn\) failed: The database went away/)
      }),
    )
  })

  t.test('a database that hangs', async (t) => {
    const { near, far, route } = await pair(t)
    await add(far, 1, 'burn')
    route.hung = true
    const underWay = Promise.all([far.chain(who(1)), add(far, 1, 'install'), far.get('/api/machines')])
    t.equal((await far.get('/assets/kernel')).text, 'a kernel')
    // A write that was under way can be refused a moment before the database counts as away.
    const isAway = async () => /is unavailable: it does not answer/.test((await health(far, 503)).text)
    t.ok(await until('the database to count as away', isAway))
    t.strictSame(
      (await underWay).map(({ status }) => status),
      [503, 503, 503],
    )
    t.strictSame(await states(near, 1), ['burn queued'])
    route.hung = false
    await health(far, 200)
    t.equal((await far.boot(who(1))).selected, 'burn')
    route.hung = true
    await t.resolves(far.server.stop(), 'it does not keep a server from stopping')
  })

  t.test('an appliance that freezes in a transaction does not hold up the others', async (t) => {
    const url = await cluster.createDatabase()
    const route = await unreliableRoute(url)
    const [frozen, other] = [await open(t, route.url), await open(t, url)]
    t.teardown(route.close)
    await other.addJobs([{ key: 'a', state: 'queued' }])
    const take = (job) => ({ ...job, state: 'started' })
    const first = frozen.changeJob(1, (job) => ((route.hung = true), take(job))).catch((error) => error)
    await until('the lock to be held', () => route.hung)
    matches(t, await other.changeQueue({ keys: ['a'] }, (jobs) => jobs.map(take)), [{ id: 1 }])
    matches(t, await first, { refusal: 'unavailable' })
  })

  t.test('what cannot be used is refused at the start, without the password', async (t) => {
    const url = await cluster.createDatabase()
    const refused = async (store, pattern, more) => {
      const error = await open(t, store, more).catch((error) => error)
      matches(t, error, { name: 'ZygoteError', message: pattern })
      t.notMatch(error.message, /not-for|any-log/)
    }
    await refused(`mysql://u:${PASSWORD}@localhost/db`, /must be a URL such as postgres:/)
    for (const bad of [
      `u:${PASSWORD}@localhost:port/db`,
      `localhost:1/${PASSWORD}@localhost/db`,
      `u:not-for#any-log@localhost/db`,
      `localhost:1?${PASSWORD}@localhost/db`,
    ])
      await refused(`postgres://${bad}`, /is not a valid URL/)
    await refused(
      `${url}&sslrootcert=${cluster.folder}/none.pem`,
      /names a file that cannot be read.*none\.pem/,
    )
    await refused(`${url}/nothing&password=${PASSWORD}`, /ENOENT.*Check that it is running/)
    await refused(url.replace(PASSWORD, `${PASSWORD}x`), /authentication failed.*Check the user and password/)
    await refused(url.replace(`:${PASSWORD}`, ''), /Give the password/)
    await refused(url.replace(/site\d+/, 'other'), /does not exist.*createdb/)
    await refused(url.replace(/site\d+/, 'postgres'), /permission denied.*owner/)
    await refused(await cluster.createDatabase(`ENCODING 'LATIN1' TEMPLATE template0`), /encoding, LATIN1/)
    await refused(url, /its clock and this appliance's differ by (59|60) min/, {
      clock: () => Date.now() - 3_600_000,
    })
    await refused(`${url}&options=-c%20default_transaction_read_only%3Don`, /read-only/)

    const run = await zygote(t, ['serve', '--dir', makeSite(t), '--port', '0'], {
      env: { ZYGOTE_STORE: `${url}/nothing` },
    })
    matches(t, run, { code: 1, stderr: /Cannot use the database postgres:\/\/zygote@\/site/ })
    t.notMatch(run.output, PASSWORD)
  })

  t.test('migrations', async (t) => {
    const url = await cluster.createDatabase()
    const stores = await Promise.all([1, 2, 3, 4].map(() => open(t, url)))
    t.strictSame(
      await cluster.sql(url, 'SELECT version FROM zygote.migrations ORDER BY version'),
      [{ version: 1 }, { version: 2 }],
      'appliances may start at once',
    )
    await stores[0].addJobs([{ key: 'a', state: 'queued' }])
    await cluster.sql(url, 'INSERT INTO zygote.migrations VALUES (99)')
    t.match(await until('it to notice', () => stores[0].trouble()), /schema version 99, from a newer Zygote/)
    await t.rejects(stores[0].addJobs([{ key: 'a', state: 'queued' }]), { refusal: 'unavailable' })
    await t.rejects(open(t, url), /schema version 99.*untouched/)
    t.strictSame(
      await cluster.sql(url, 'SELECT id, (SELECT max(version) FROM zygote.migrations) FROM zygote.jobs'),
      [{ id: '1', max: 99 }],
    )

    const shared = await cluster.createDatabase()
    await cluster.sql('', `ALTER DATABASE ${/site\d+/.exec(shared)} OWNER TO admin`)
    await cluster.sql(shared, 'CREATE SCHEMA zygote AUTHORIZATION zygote')
    await (await open(t, shared)).close()
    t.equal(
      (await cluster.sql(shared, 'SELECT FROM zygote.migrations')).length,
      2,
      'a schema made by an administrator is enough',
    )
  })

  t.test('any appliance tells a machine why its boot failed', async (t) => {
    const identifier = (params) => {
      if (params.serial === 'SN1') throw new Error('not in the inventory')
    }
    const { near, far, route } = await pair(t, { identifier })
    const why = async (site, nonce) => (await site.get(`/why/${nonce}`)).text
    await far.chain({ ...who(1), nonce: 'first' })
    // On a slow machine the answer goes out before the error is stored.
    t.ok(await until('the error', async () => /not in the inventory/.test(await why(near, 'first'))))

    await add(near, 2, 'burn', { until: 'done' })
    const cellUrl = urlOf((await near.chain(who(2))).text, 'burn')
    await near.get(cellUrl.replace('burn/boot', 'burn/gone'))
    const [, token] = /boot=(\S+)/.exec(cellUrl)
    await until('the error', async () => /no template/.test(await why(far, token)))
    await far.get(`/job/${token}/fail?from=ipxe`)
    matches(t, (await near.get('/api/jobs')).json, [
      { state: 'failed', message: /no template cells\/burn\/gone/ },
    ])

    route.cut()
    await health(far, 503)
    await far.chain({ ...who(3), nonce: 'second' })
    t.match(await why(far, 'first'), /not in the inventory/, 'and its own while the database is away')
    t.match(await why(far, 'second'), /is unavailable/)
    route.down = false
    await health(far, 200)
    t.match(await why(far, 'second'), /is unavailable/)
  })

  t.test('any appliance serves any step', async (t) => {
    const { near, far } = await pair(t)
    await add(near, 1, 'burn', { until: 'done' })
    const cellUrl = urlOf((await far.chain(who(1))).text, 'burn')
    t.match((await near.get(cellUrl)).text, /echo burn 1\b/)
    matches(t, (await near.post(`/job/${/boot=(\S+)/.exec(cellUrl)[1]}/done`)).json, {
      job: 1,
      state: 'done',
    })
    t.strictSame(await states(far, 1), ['burn done'])
    t.match((await near.cli('machines')).stdout, /SN1\b/)
    t.notMatch(await near.server.summary(), PASSWORD)
  })

  t.test('one download, asked of two appliances at once, is one job', async (t) => {
    // The identifier runs between reading the queue and taking from it, so it can shuffle the race.
    let calls = 0
    const identifier = async (params) => (
      await new Promise((resolve) => setTimeout(resolve, (calls++ * 7) % 11)),
      params
    )
    const { near, far } = await pair(t, { identifier })
    for (let n = 1; n <= 16; n++) {
      await add(near, n, 'burn', { until: n % 2 ? 'done' : 'started', attempts: 1 })
      await add(far, n, 'install')
      const scripts = await Promise.all(
        [near, far, far, near].map((site) => site.chain({ ...who(n), nonce: `n${n}` })),
      )
      const urls = new Set(
        scripts.map(({ text }) => selectedIn(text) === 'burn' && /boot=\S+/.exec(urlOf(text, 'burn'))[0]),
      )
      matches(t, [...urls], [/^boot=j/])
      t.equal(urls.size, 1)
      t.strictSame(await states(near, n), [n % 2 ? 'burn running' : 'burn started', 'install queued'])
    }
  })

  t.test('a commit whose answer is lost happens once', async (t) => {
    const { near, far, route } = await pair(t)
    for (const [n, when] of ['before', 'after'].entries()) {
      const [added] = await Promise.all([add(far, n, 'burn'), route.loseCommit(when)])
      t.equal(added.status, 200)
      await add(far, n, 'install')
      t.strictSame(await states(near, n), ['burn queued', 'install queued'])
      const [boot] = await Promise.all([
        far.boot(who(n)),
        route.loseCommit(when, true).then(() => (route.down = false)),
      ])
      t.equal(boot.selected, 'burn')
      t.strictSame(await states(near, n), ['burn started', 'install queued'])
    }
  })

  t.test('while it is away', async (t) => {
    const { near, far, route, store } = await pair(t)
    const follower = await open(t, route.url)
    const heard = []
    follower.onEvent(({ message }) => heard.push(message))
    for (const cell of ['burn', 'install']) await add(far, 1, cell)
    const cellUrl = urlOf((await far.chain(who(1))).text, 'burn')
    route.cut()
    t.match((await health(far, 503)).text, /^The database postgres:.* is unavailable: .*nothing is changed/)
    t.equal((await far.get(cellUrl)).status, 503, 'a cell is not rendered without its job')
    const [, token] = /boot=(\S+)/.exec(cellUrl)
    await far.get(`/job/${token}/fail?from=ipxe`)
    matches(t, await far.chain(who(1)), { status: 503, text: /^#!ipxe\necho.*database/ })
    matches(t, await far.cli('queue', 'add', 'SN1', 'burn'), { code: 1, stderr: /is unavailable/ })
    t.equal((await far.get('/assets/kernel')).text, 'a kernel')
    await near.boot(who(2))

    route.down = false
    await health(far, 200)
    t.equal(
      (await far.boot(who(1))).selected,
      undefined,
      'the failure that iPXE reported meanwhile holds the queue',
    )
    t.strictSame(await states(near, 1), ['burn failed', 'install queued'])
    await until('what happened elsewhere meanwhile', () =>
      heard.some((message) => /queue is empty/.test(message)),
    )
    t.ok(far.log.has(/is back/))
    t.notMatch(JSON.stringify(far.log.lines), PASSWORD)

    await cluster.sql(store, 'REVOKE INSERT ON zygote.jobs FROM zygote')
    matches(t, await add(near, 3, 'burn'), { status: 503, text: /permission denied.*Nothing was changed/ })
    matches(
      t,
      await near.get('/healthz'),
      { status: 503, text: /permission denied/ },
      'a refusal of writes alone shows too',
    )
  })

  t.test('backup and restore move a site between the stores', async (t) => {
    const everything = (site) =>
      Promise.all(['jobs?ended=true', 'machines'].map(async (path) => (await site.get(`/api/${path}`)).text))
    const first = await serve(t, FILES)
    await add(first, 1, 'burn', { until: 'done', params: { z: 'nul\0 \ud800', n: 1 } })
    await add(first, 1, 'install')
    const { cellUrl } = await first.boot(who(1))
    const before = await everything(first)
    await first.server.stop()

    const second = await serve(t, first.dir, { store: await cluster.createDatabase() })
    const journal = join(first.dir, 'state/store.journal')
    t.ok(
      second.log.lines.some(({ msg }) => msg.endsWith(`zygote restore ${journal}`)),
      'it says how to bring the old state along',
    )
    matches(t, await second.cli('restore', journal), { code: 0, stdout: /2 queued jobs, 1 machine/ })
    t.strictSame(await everything(second), before)
    t.match((await second.get(cellUrl)).text, /echo burn 1\b/, 'a job that was under way goes on')

    const later = await everything(second)
    const third = await serve(t, FILES)
    const file = join(third.dir, 'site.backup')
    t.equal((await second.cli('backup', file)).code, 0)
    t.equal((await third.cli('restore', file)).code, 0)
    t.strictSame(await everything(third), later)
    matches(t, (await add(third, 2, 'burn')).json.jobs, [{ id: 3 }])
  })
})
