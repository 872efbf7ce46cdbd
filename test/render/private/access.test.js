import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { offlineCore } from '../../../dist/app/offline.js'
import { parseIpv4 } from '../../../dist/net/ipv4.js'
import { loadSite } from '../../../dist/site/site.js'
import { PLATFORMS } from '../../../dist/switches/platforms.js'
import { TftpFiles } from '../../../dist/tftp/files.js'
import { makeSite, serve, writeFiles } from '../../support/site.js'

const FILES = {
  'config/cells.yml': `
index:
  cells:
    linux:
      menu:
        submenu:
          prod: { action: prod, private: true, args: { key: SECRET, then: linux/by-arg } }
          stage: { action: stage, private: true }
          test: { action: test }
          quiet: { action: test, private: true, args: { key: SECRET } }
    vault: { private: true, delegate: live }
    deep: { private: true, delegate: nest/ed }
    closed: { private: true, delegate: both, action: closed }
    open: { delegate: both, args: { key: none } }
    net:
      menu: { submenu: { core: { action: config, private: true }, edge: {} } }
`,
  'cells/linux/prod.njk': `{{ cell_url('linux/keys') }} {{ cell_url('linux/common') }} {{ cell_url('linux/seed/') }}
    {{ server.url }}/cell/linux/by-url {% include "./part.njk" %} {{ partial('_shared/keys') }} {{ partial('_shared/all') }}`,
  'cells/linux/test.njk': `{{ cell_url('linux/common') }} {{ cell_url('linux/prod') }} {{ asset_url('linux/keys') }}
    {{ partial('_shared/all') }} {{ opts | json }} {% if params.entry == 'quiet' %}SECRET{% endif %}`,
  'cells/linux/keys.njk': "SECRET {{ cell_url('linux/handled') }}",
  'cells/linux/handled.js': 'export default () => "SECRET"',
  ...Object.fromEntries(
    'linux/stage linux/part linux/by-url linux/by-arg linux/seed/user-data live/boot live/other nest/ed/boot both/closed _shared/keys'
      .split(' ')
      .map((name) => [`cells/${name}.njk`, 'SECRET']),
  ),
  ...Object.fromEntries(
    'linux/common linux/unnamed both/boot both/unnamed net/config _shared/all _shared/unnamed'
      .split(' ')
      .map((name) => [`cells/${name}.njk`, 'public']),
  ),
}
const OF_PROD = ['prod', 'keys', 'handled', 'part', 'by-url', 'by-arg', 'seed/user-data'].map(
  (own) => `linux/${own}`,
)
const PRIVATE = [
  ...OF_PROD,
  '_shared/keys',
  'linux/stage',
  'live/boot',
  'live/other',
  'nest/ed/boot',
  'both/closed',
]
const PUBLIC = [
  'linux/test',
  'linux/common',
  'linux/unnamed',
  'both/boot',
  'both/unnamed',
  'net/config',
  '_shared/all',
  '_shared/unnamed',
]

const site = await serve(t, FILES)
symlinkSync('linux', join(site.dir, 'cells/alias'))
symlinkSync('prod.njk', join(site.dir, 'cells/linux/link.njk'))

/** Those of `names` that are answered with `status`. */
async function answered(status, names, query = '', more = {}) {
  const replies = await Promise.all(names.map((name) => site.get(`/cell/${name}?${query}`, more)))
  return names.filter((_, at) => replies[at].status === status)
}

async function tokenOf(serial, cell) {
  await site.post(`/queue/${serial}/${cell}`)
  const { cellUrl, cell: reply } = await site.boot({ serial })
  t.equal(reply.status, 200, `${cell} goes to its machine`)
  return /boot=\S+/.exec(cellUrl)[0]
}

t.test('a stranger gets what is public and nothing else, whatever entry it names', async (t) => {
  const names = [...PRIVATE, 'alias/prod', 'linux/link', 'linux%2Fprod', 'linux/%70rod']
  for (const query of ['', 'entry=test', 'entry=prod', 'entry=none', 'delegated=open', 'delegated=live'])
    for (const method of ['GET', 'HEAD', 'POST'])
      t.strictSame(await answered(403, names, query, { method }), names, `${method} ?${query}`)
  t.strictSame(
    await answered(200, ['linux/PROD', 'LINUX/prod', 'linux/./prod', 'linux/prod.njk', 'live/']),
    [],
  )
  t.strictSame(await answered(200, PUBLIC), PUBLIC)
})

t.test('and the same by TFTP', async (t) => {
  const files = new TftpFiles(await offlineCore(loadSite({ dir: site.dir })))
  const get = (name) => files.find(name, parseIpv4('192.0.2.9'), 'http://192.0.2.1')
  for (const name of [...PRIVATE, '\\linux\\.\\prod', '/linux//prod', 'linux//prod/'])
    await t.rejects(get(`cell/${name}`), { refusal: 'forbidden' }, name)
  t.equal((await get('cell/linux/common')).content.bytes.toString(), 'public')
})

t.test("a public route shows none of a private entry's args", async (t) => {
  t.strictSame(await answered(403, ['linux/test'], 'entry=quiet'), ['linux/test'])
  for (const query of ['', 'entry=test', 'entry[]=quiet', 'delegated=open&entry=quiet']) {
    const { status, text } = await site.get(`/cell/linux/test?${query}`)
    t.strictSame([status, text.includes('SECRET')], [200, false], query)
  }
  const { cell } = await site.boot({ serial: 'LIAR', selected_cell: 'linux-test', entry: 'quiet' })
  t.match(cell.text, /"prod":\s*\{\s*"action":\s*"prod",\s*"private":\s*true\s*\}/)
})

t.test("a machine gets its own entry's actions, and not those of the next", async (t) => {
  const own = {
    'linux-prod': [...OF_PROD, '_shared/keys'],
    'linux-stage': ['linux/stage'],
    'linux-test': [],
    'linux-quiet': [],
    vault: ['live/boot', 'live/other'],
    live: ['live/boot', 'live/other'],
    closed: ['both/closed'],
    open: [],
  }
  for (const [cell, names] of Object.entries(own))
    t.strictSame(await answered(200, PRIVATE, await tokenOf(`SN-${cell}`, cell)), names, cell)
  await tokenOf('SN-deep', 'deep')
  const token = await tokenOf('SN-again', 'linux-prod')
  t.strictSame(
    await answered(200, OF_PROD, `${token}&entry=test`),
    [],
    'nor with args that it could override',
  )
})

t.test('an edit counts at once', async (t) => {
  writeFiles(site.dir, { 'cells/linux/stage.njk': "{{ cell_url('linux/unnamed') }}" })
  t.equal((await site.get('/cell/linux/unnamed')).status, 403)
})

t.test("a private cell's image goes only to its switch's address", async (t) => {
  const mac = '02:00:00:00:00:01'
  const dir = makeSite(t, {
    'config/cells.yml':
      'index: { cells: { nos: { private: true, args: { image: "http://images.example/SECRET" } } } }',
    'config/zygote.yml': `hosts: [{ mac: "${mac}", platform: onie, cell: nos }]`,
  })
  const { store, switches } = await offlineCore(loadSite({ dir }))
  await store.claimAddress({ ip: parseIpv4('192.0.2.9'), mac, state: 'bound', expires: Date.now() + 1e6 }, 0)
  const get = (from) =>
    switches.serve({
      path: `onie/020000000001/${PLATFORMS.onie.entry}`,
      ip: parseIpv4(from),
      url: 'http://192.0.2.1',
    })
  t.equal((await get('192.0.2.9')).url, 'http://images.example/SECRET')
  await t.rejects(get('192.0.2.66'), { refusal: 'forbidden', message: /is private/ })
})
