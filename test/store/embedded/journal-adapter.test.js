import { cpSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import fc from 'fast-check'
import t from 'tap'
import { EmbeddedStore } from '../../../dist/store/embedded/embedded.js'
import { matches } from '../../support/match.js'
import { makeSite, memoryLog, ROOT, serve, start, until } from '../../support/site.js'

t.setTimeout(1_800_000)
const ROUNDS = Number(process.env.CRASH_ROUNDS ?? 6)
const SITE = { 'cells/c/boot.njk': '{{ params | dump }}' }

/** A stopped site whose journal holds three commits. */
async function used(t) {
  const site = await serve(t, SITE)
  for (const n of [1, 2, 3]) await site.post('/queue/A/c', { json: { n } })
  await site.server.stop()
  return { dir: site.dir, file: join(site.dir, 'state/store.journal') }
}

const numbers = async (site) => (await site.get('/queue/A')).json.map(({ n }) => n)

t.test('a torn tail recovers, wherever it was cut', async (t) => {
  const { dir, file } = await used(t)
  const whole = readFileSync(file)
  const lastLine = whole.lastIndexOf('\n', -2) + 1
  const tails = [
    ...[1, 9, 40, whole.length - lastLine - 1].map((length) => whole.subarray(0, lastLine + length)),
    Buffer.from(whole).fill(0, lastLine, lastLine + 50),
  ]
  for (const bytes of tails) {
    writeFileSync(file, bytes)
    const site = await serve(t, dir)
    t.ok(site.log.has(/unfinished write/))
    await site.post('/queue/A/c', { json: { n: 4 } })
    await site.server.stop()
    const again = await serve(t, dir)
    t.same([await numbers(again), readFileSync(`${file}.torn`)], [[1, 2, 4], bytes.subarray(lastLine)])
    await again.server.stop()
  }
})

t.test('damage elsewhere, and a newer format, are refused and left untouched', async (t) => {
  const { dir, file } = await used(t)
  const whole = readFileSync(file, 'utf8')
  const cases = [
    [whole.replace('"n":2', '"n":7'), /store.journal is damaged at line 4\. The file is untouched/],
    [whole.replace('"n":2', '"n":7').replace('"n":3', '"n":8'), /damaged at line 4\b/],
    [whole.slice(0, whole.indexOf('\n') + 5), /damaged at line 2\b/],
    ['', /damaged at line 1\b/],
    [whole.replace('"format":1', '"format":2'), /format 2, from a newer Zygote.*untouched/],
  ]
  for (const [text, message] of cases) {
    writeFileSync(file, text)
    await t.rejects(serve(t, dir), message)
    t.equal(readFileSync(file, 'utf8'), text)
  }
})

t.test('the state of every released format opens, whole', async (t) => {
  const fixture = join(ROOT, 'test/fixtures/state-format-1')
  const dir = makeSite(t, SITE)
  cpSync(fixture, join(dir, 'state'), { recursive: true })
  const { now, answers, doneUrl } = JSON.parse(readFileSync(join(fixture, 'expected.json'), 'utf8'))
  const site = await serve(t, dir, { clock: () => now })
  // Later versions may say more, but must say all of this.
  for (const [path, answer] of Object.entries(answers)) matches(t, (await site.get(path)).json, answer, path)
  t.equal((await site.post(doneUrl)).status, 200, "a running job's token still works")
  t.equal(
    (await site.boot({ serial: 'SN1', manufacturer: 'Dell Inc.', mac: '52:54:00:00:00:01' })).selected,
    'c',
  )
})

t.test('compaction shrinks the file and loses no commit made meanwhile', async (t) => {
  const folder = makeSite(t)
  const open = () => EmbeddedStore.open({ folder, log: memoryLog(), compactAfter: 20_000 })
  const store = await open()
  const lease = (ip, expires) => ({ ip, mac: '52:54:00:00:00:01', state: 'bound', expires })
  await Promise.all(
    Array.from({ length: 20 }, async (_, ip) => {
      for (let expires = 1; expires <= 500; expires++) await store.claimAddress(lease(ip, expires), 0)
    }),
  )
  await store.close()
  t.ok(statSync(join(folder, 'store.journal')).size < 400_000, 'of about 900 kB written')
  const again = await open()
  t.same(
    await again.leases(),
    Array.from({ length: 20 }, (_, ip) => lease(ip, 500)),
  )
  await again.close()
})

t.test(
  `kill -9 during compaction, ${ROUNDS} times, loses, doubles and halves nothing`,
  { timeout: 1_800_000 },
  async (t) => {
    let folder
    let acknowledged
    let duringCompaction = 0
    for (const [round, wait] of fc.sample(fc.nat(8), { seed: 9, numRuns: ROUNDS }).entries()) {
      if (round % 10 === 0) [folder, acknowledged] = [makeSite(t), []]
      const writer = start(t, process.execPath, [
        join(ROOT, 'test/support/crash-writer.js'),
        folder,
        String(round),
      ])
      await writer.waitFor(/added/)
      await until('a compaction', async () => {
        for (let looks = 0; looks < 20_000; looks++)
          if (existsSync(join(folder, 'store.journal.new'))) return true
      })
      // Not a wait for anything: the seeded moment of the crash.
      if (wait > 2) await delay(wait - 2)
      acknowledged.push(...(await writer.stop('SIGKILL')).stdout.match(/(?<=added )\S+(?=\n)/g))
      if (existsSync(join(folder, 'store.journal.new'))) duringCompaction++

      const counts = new Map()
      for (const { params } of await (await EmbeddedStore.inMemory(folder)).jobs('open'))
        counts.set(params.name, (counts.get(params.name) ?? 0) + 1)
      t.same(
        {
          lost: acknowledged.filter((name) => !counts.has(name)),
          uneven: [...counts].filter(([, count]) => count !== 2),
        },
        { lost: [], uneven: [] },
      )
    }
    t.comment(`${duringCompaction} of ${ROUNDS} kills left a half-written snapshot`)
  },
)
