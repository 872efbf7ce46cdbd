// What the starter installs say of a job before any machine has booted. test/lab/starter.test.js has what needs a link.
import { cpSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { matches } from '../support/match.js'
import { makeSite, ROOT, serve, until } from '../support/site.js'

const KEY = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA test'
const MAC = '52:54:00:00:00:01'

const dir = makeSite(t, {
  'config/zygote.yml': `hosts: [{ name: keyed, mac: "52:54:00:00:00:02", args: { ssh_key: ${KEY} } }, { name: bare, mac: "${MAC}" }]`,
  'assets/debian/linux': '',
  'assets/debian/initrd.gz': '',
  'assets/mirror/dists/bookworm/Release': '',
  'assets/a mirror/dists/bookworm/Release': '',
  'assets/dvd.iso': '',
  'cells/odd/boot.njk': '#!ipxe\n',
  'cells/odd/_check.njk': '{{ params.absent }}',
})
for (const name of ['cells', 'config/cells.yml'])
  cpSync(join(ROOT, name), join(dir, name), { recursive: true })
let skipped = 0
const site = await serve(t, dir, { clock: () => Date.now() + skipped })
const add = async (machine, cell, params) =>
  (await site.post('/api/jobs', { json: { jobs: { machine, cell, params } } })).json.warnings

t.test('a job that must fail is queued with a warning that has the remedy', async (t) => {
  for (const [machine, params, warnings] of [
    ['keyed', {}, []],
    ['bare', { ssh_key: KEY, mirror: 'assets/mirror/' }, []],
    ['bare', {}, [/^Job 3 \(debian-unattended\) will fail as things are. Nobody could log in. Set ssh_key/]],
    ['bare', { ssh_key: '~/.ssh/id_ed25519.pub' }, [/not a public key.* ssh_key@=FILE/]],
    ['bare', { ssh_key: KEY.slice(0, 60) }, [/An ssh_key is cut short/]],
    ['keyed', { dsk: 'sdb' }, [/is spelt disk/]],
    ['keyed', { mirror: 'elsewhere' }, [/There is no public upstream "elsewhere". Add it/]],
    ['keyed', { mirror: '/assets/absent' }, [/There is no file assets\/absent\/dists\/bookworm\/Release/]],
    ['keyed', { mirror_key: '/etc/key.gpg' }, [/mirror_key is not a public key/]],
  ])
    matches(t, await add(machine, 'debian-unattended', params), warnings, JSON.stringify(params))
  t.strictSame(await add('bare', 'debian-interactive'), [])
  t.match((await add('bare', 'wipe', { disc: 'sdb' })).at(-1), /is spelt disk/)
  t.match((await add('bare', 'burn-in', { seconds: '10m' })).at(-1), /seconds must be a whole number/)
  matches(t, await add('bare', 'kickstart'), [/zygote assets fetch kickstart/, /Nobody could log in/])
  matches(
    t,
    await add('bare', 'odd'),
    [/cells\/odd\/_check.njk:1: params.absent is undefined/],
    'a broken check costs no job',
  )

  const { notes } = (await site.get('/api/machines/bare/explain')).json
  for (const note of [
    /Job 3 \(debian-unattended\) and 1 more will fail.* Nobody could log in/,
    /Job 4 .*not a public key/,
    /assets fetch kickstart/,
  ])
    t.ok(
      notes.some((own) => note.test(own)),
      `explain says ${note}`,
    )
  t.match(
    (await add('UNSEEN1', 'run', { script: 'run/nope' })).at(-1),
    /There is no template cells\/run\/nope\./,
  )
  t.notMatch((await add('UNSEEN1', 'inventory')).join(), /no template/)
  matches(t, (await site.get('/api/machines/unseen1/explain')).json.notes, [
    /^No machine named "unseen1" has been seen. The first that has this name takes 2 jobs/,
    /assets fetch/,
    /assets fetch/,
    /\(run\) will fail as things are. There is no template/,
  ])
  t.equal((await site.get('/api/machines/unseen2/explain')).status, 404)
  t.match((await site.post('/queue/bare/ubuntu')).headers['zygote-warning'], /Nobody could log in/)
})

t.test('an install that falls silent has stalled, until its job ends', async (t) => {
  const history = async () => (await site.get('/api/machines/bare/history')).json
  await site.boot({ mac: MAC, serial: 'S1' })
  skipped += 14 * 60_000
  matches(t, (await history()).waiting, { stalled: false, symptom: /logged and fetched nothing/ })
  skipped += 2 * 60_000
  const stall = await until('the stall', async () =>
    (await history()).events.find(({ kind }) => kind === 'stall'),
  )
  t.strictSame(stall.data, { type: 'stall', step: 'activity' })
  await site.post('/api/queues/bare/skip')
  t.equal((await history()).waiting, null)
})

t.test('a URL is looked for where the server would find it', async (t) => {
  for (const mirror of ['assets/a%20mirror', 'assets/dvd.iso'])
    t.strictSame(await add('keyed', 'debian-unattended', { mirror }), [], mirror)
})

t.test('explain tells of the missing files of a job behind one that is running', async (t) => {
  const mac = '52:54:00:00:00:03'
  for (const cell of ['debian-unattended', 'kickstart']) await add(mac, cell, { ssh_key: KEY })
  await site.boot({ mac, serial: 'S3' })
  t.match((await site.get('/api/machines/S3/explain')).json.notes.join(), /assets fetch kickstart/)
})
