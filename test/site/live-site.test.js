import { renameSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { Secrets } from '../../dist/base/hidden.js'
import { LiveSite } from '../../dist/site/live-site.js'
import { sitePaths } from '../../dist/site/paths.js'
import { asCsv, asYaml, manyHosts } from '../support/hosts.js'
import { BIN, http, makeSite, memoryLog, serve, start, writeFiles } from '../support/site.js'
import { workbook } from '../support/workbook.js'

t.setTimeout(180_000)

function liveSite(t, files, options) {
  const [dir, log] = [makeSite(t, files), memoryLog()]
  const live = new LiveSite(sitePaths({ dir }), log, options)
  t.teardown(() => live.close())
  return { live, log, edit: (changed) => (writeFiles(dir, changed), live.refresh()) }
}

const hosts = manyHosts(3000)
const LARGE = {
  'config/hosts.csv': asCsv(hosts),
  'config/zygote.yml': asYaml(hosts),
  'config/hosts.xlsx': workbook({ a: [['name', 'mac', 'serial', 'ip'], ...hosts] }),
}

for (const [file, content] of Object.entries(LARGE))
  t.test(`machines are answered while ${file} is read, and an administrator waits for it`, async (t) => {
    const site = await serve(t, { 'cells/hello/boot.njk': '#!ipxe' })
    writeFiles(site.dir, { [file]: content })
    let queued
    const queuing = site.post('/api/jobs', { json: { jobs: [{ machine: 'n2999', cell: 'hello' }] } })
    void queuing.then((response) => (queued = response))
    let answered = 0
    while (!queued && answered < 5)
      if ((await site.chain({ mac: '52:54:00:ff:00:01' })).status === 200) answered++
    t.notOk(site.log.has(/Reloaded/), 'five boots were answered first')
    t.strictSame((await queuing).json.warnings, [], 'the new host was known')
  })

t.test('an edit during a reload is seen by the request that follows it', async (t) => {
  const { edit } = liveSite(t, {})
  const first = edit({ 'config/hosts.csv': asCsv(hosts) })
  await new Promise(setImmediate)
  const site = await edit({ 'config/hosts.csv': `${asCsv(hosts)}late,,L1,\n` })
  t.strictSame(site.hosts.named('late').place, { file: 'config/hosts.csv', line: 3002 })
  t.equal(site.hosts.reserving(0x0a000001 + 2999).name, 'n2999')
  await first
})

t.test('hosts are not read again when another file changes', async (t) => {
  const { edit } = liveSite(t, { 'config/hosts.csv': asCsv(hosts) })
  let threads = 0
  const count = () => threads++
  process.on('worker', count)
  t.teardown(() => process.off('worker', count))
  const site = await edit({ 'config/zygote.yml': 'boot: { fast: false }', 'cells/new/boot.njk': '' })
  t.strictSame([site.settings.boot.fast, site.hosts.size, threads], [false, 3000, 0])
  await edit({ 'config/hosts.csv': asCsv(hosts.slice(1)) })
  t.equal(threads, 1)
})

t.test('what a thread has read is whole: options, secrets and the lines of mistakes', async (t) => {
  const secrets = new Secrets()
  const { live, edit } = liveSite(t, {}, { secrets })
  const own = '- { serial: X1, options: { 66: boot }, bmc: { url: 192.0.2.9, password: hunter-22 } }\n'
  const site = await edit({ 'config/zygote.yml': asYaml(hosts) + own })
  t.equal(site.hosts.named('x1').options.get(66)({}).toString(), 'boot')
  t.equal(secrets.hide('a hunter-22'), 'a [hidden]')
  await edit({ 'config/zygote.yml': `${asYaml(hosts)}- serial: X1\n  mac: zz\nhttp:\n  prot: 1\n` })
  t.strictSame(live.errors.map(({ line }) => line).sort(), [3003, 3005])
})

t.test('the key of a mirror that a cell has just been given is hidden', async (t) => {
  const secrets = new Secrets()
  const { edit } = liveSite(t, {}, { secrets })
  const mirror = 'http://mirror.invalid/?token=hunter-23'
  await edit({ 'config/cells.yml': `index: { cells: { a: { cached_mirrors: { own: '${mirror}' } } } }` })
  t.equal(secrets.hide('a hunter-23'), 'a [hidden]')
})

t.test('it tells when the hosts on disk are not those in force', async (t) => {
  const { live, log, edit } = liveSite(t, { 'config/hosts.csv': 'name,serial\na,S1\n' })
  const state = () => [live.errors.length, live.hostErrors.length, live.current().hosts.named('a').serial[0]]
  await edit({ 'config/cells.yml': 'index: [' })
  t.strictSame(state(), [1, 0, 'S1'], 'a mistake elsewhere leaves them as they are')
  await edit({ 'config/hosts.csv': 'name,serial\na,S2\n' })
  t.strictSame(state(), [1, 1, 'S1'], 'but keeps a good edit out')
  await edit({ 'config/cells.yml': '' })
  t.strictSame(state(), [0, 0, 'S2'])
  await edit({ 'config/zygote.yml': 'hosts: [' })
  t.strictSame(state(), [1, 1, 'S2'], 'a file that cannot be read may hold any hosts')
  log.lines.length = 0
  await edit({ 'config/zygote.yml': '', 'config/hosts.csv': `name,serial\n${'a,S3\n'.repeat(3000)}` })
  t.strictSame(state(), [1001, 1001, 'S2'])
  t.equal(log.lines.length, 21, 'a mistake in every row does not flood the log')
})

t.test('with a heap of 256 MB, a file is in force or refused, and the server goes on', async (t) => {
  const many = manyHosts(200_000)
  const dir = makeSite(t, { 'config/zygote.yml': '', csv: asCsv(many), yaml: asYaml(many) })
  const server = start(t, process.execPath, [
    '--max-old-space-size=256',
    BIN,
    'serve',
    '--dir',
    dir,
    '--port',
    '0',
  ])
  const [url] = await server.waitFor(/http:\/\/127\.0\.0\.1:\d+/)
  renameSync(join(dir, 'csv'), join(dir, 'config/hosts.csv'))
  await server.waitFor(/Reloaded/, 120_000)
  renameSync(join(dir, 'yaml'), join(dir, 'config/zygote.yml'))
  await server.waitFor(/zygote.yml:1: Reading this file could take .* of memory/)
  t.equal((await http(url, '/api/machines/n199999/history')).status, 200)
})
