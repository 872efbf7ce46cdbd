import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import t from 'tap'
import { loadSite } from '../../dist/site/site.js'
import { checkSite } from '../../dist/app/offline.js'
import { offlineCore } from '../../dist/app/offline.js'
import { renderPreview } from '../../dist/diagnose/preview.js'
import { PLATFORMS } from '../../dist/switches/platforms.js'
import { matches } from '../support/match.js'
import { makeSite, ROOT, until, zygote } from '../support/site.js'
import { FILES, IMAGE, switchSite } from '../support/ztp-site.js'

t.setTimeout(300_000)

const { site, aSwitch, passMinutes } = await switchSite(t)

t.test('HEAD takes no job, and repeated downloads share one', async (t) => {
  const device = await aSwitch('nxos', { tag: 'one' }, { tag: 'two' })
  const head = await device.first({ method: 'HEAD' })
  t.strictSame([head.status, await device.states()], [200, 'queued,queued'])
  const downloads = await Promise.all([1, 2, 3, 4].map(() => device.first()))
  t.equal(new Set(downloads.map(({ text }) => text)).size, 1)
  t.equal(Number(head.headers['content-length']), downloads[0].bytes.length)
  t.equal((await device.get('config')).text, 'hostname one\n')
  t.equal((await device.first()).text, downloads[0].text)
  t.equal(await device.states(), 'started,queued')

  passMinutes(11)
  t.equal((await device.get('config')).text, 'hostname one\n', 'only a first file begins a run')
  await device.first()
  t.equal((await device.get('config')).text, 'hostname two\n', 'much later, it has begun again')
})

t.test('a job whose bootstrap never worked is kept, until someone queues another', async (t) => {
  const device = await aSwitch('iosxe', { tag: 'one' }, { tag: 'two' })
  await device.first()
  passMinutes(11)
  await device.first()
  t.equal(await device.states(), 'started,queued')
  passMinutes(1)
  await device.queue({ tag: 'three' })
  t.equal((await device.get('autoinstall.cfg')).text, 'hostname two\n')
})

t.test('a platform that cannot report is done on delivery, unless its configuration reports', async (t) => {
  const silent = await aSwitch('junos', { until: 'done' })
  t.equal((await silent.first()).text, 'hostname a\n')
  matches(t, await silent.jobs(), [{ state: 'done', message: /Junos cannot report/ }])
  for (const platform of ['junos', 'arista']) {
    const device = await aSwitch(platform, { cell: 'calls-home', until: 'done' })
    const [, url] = /^on-boot .* (http\S+)/.exec((await device.first()).text)
    t.equal(await device.states(), 'running')
    await site.post(url)
    t.equal(await device.states(), 'done')
  }
})

t.test('a template error is an error status on the first file, and holds the queue', async (t) => {
  for (const platform of Object.keys(PLATFORMS).filter((name) => name !== 'onie')) {
    const device = await aSwitch(platform, { cell: 'broken' }, {})
    matches(t, await device.first(), {
      status: 500,
      text: /^cells\/broken\/config.njk:2: params.asn is undefined.\n$/,
    })
    t.equal(await device.states(), 'failed,queued', platform)
    t.equal((await device.get('config')).status, 409)
  }
  matches(t, await (await aSwitch('junos', { cell: 'empty' })).first(), {
    status: 500,
    text: /came out empty/,
  })
  const misplaced = await aSwitch('arista', { cell: 'server' })
  matches(t, await misplaced.first(), { status: 404, text: /no template cells\/server\/config.njk/ })
  t.equal(await misplaced.states(), 'failed')
})

t.test("a cell's own bootstrap replaces ours, and POAP's still gets its checksum", async (t) => {
  const device = await aSwitch('nxos', { cell: 'own', ...IMAGE })
  const { text } = await device.first()
  const sum = execFileSync('sh', ['-c', "sed '/^#md5sum/d' | md5sum"], { input: text })
    .toString()
    .slice(0, 32)
  const urls = `${site.url}/ztp/nxos/${device.digits}/config ${site.url}/assets/nos-2.0.0.bin`
  t.equal(text, `#!/bin/env python3\n#md5sum="${sum}"\nprint("${urls}")\n`)
  t.match((await device.first({}, 'onie')).text, /^#!\/bin\/sh\nwget http\S+nos-2.0.0.bin\n$/)
})

t.test('ONIE', async (t) => {
  const device = await aSwitch('onie', { ...IMAGE, onie_updater: 'updater' }, {})
  t.equal((await device.first({ headers: { 'ONIE-OPERATION': 'onie-update' } })).text, 'a newer ONIE')
  for (const again of [1, 2]) t.equal((await device.first()).text, 'the image', `download ${again}`)
  t.equal(await device.states(), 'queued,queued', 'it leaves the job to the system that it installs')
  t.strictSame(Object.keys((await device.first({}, 'sonic')).json.ztp), ['01-configdb-json', '02-report'])
  t.equal(await device.states(), 'started,queued')

  const plain = await aSwitch('onie', IMAGE)
  t.equal((await plain.first({ headers: { 'ONIE-OPERATION': 'onie-update' } })).status, 404)
  t.equal((await (await aSwitch('onie', {})).first()).status, 404, 'it would run a configuration')
  const far = await aSwitch('onie', { image: 'http://images.example/$(nos).bin' })
  t.equal((await far.first()).headers.location, 'http://images.example/%24%28nos%29.bin')

  const only = await aSwitch('onie', { cell: 'nos', until: 'done' })
  t.equal((await only.first()).text, 'the image')
  t.equal(await only.states(), 'running', 'until the new system is seen')
})

t.test('one URL serves every switch that names itself in headers', async (t) => {
  const headers = { 'X-Arista-Serial': 'LISTED1', 'X-Arista-SystemMAC': '02:00:00:01:00:01' }
  const get = (more) => site.get('/ztp/arista/startup?tag=mine', { headers: { ...headers, ...more } })
  t.equal((await get()).text, 'hostname listed\n')
  matches(t, await get({ 'X-Arista-Serial': 'OTHER1' }), { status: 403, text: /has the serial LISTED1\b/ })
  matches(t, await get({ 'X-Arista-Serial': 'OTHER1', 'X-Arista-SystemMAC': '02:00:00:01:00:02' }), {
    status: 404,
    text: /Arista EOS switch with serial OTHER1 gets nothing/,
  })
  t.equal((await site.get('/ztp/arista/startup')).status, 400)
  for (const path of ['', 'eos/startup', 'arista/020000010001/other', 'arista/020000010001/../../../state'])
    t.equal((await site.get(`/ztp/${path}`)).status, 404, path)
})

t.test("a server's queue is not a switch's to take", async (t) => {
  const server = await aSwitch('arista')
  await site.chain({ mac: server.digits, serial: 'SERVER1', 'ipxe-platform': 'efi' })
  await server.queue({})
  matches(t, await server.first(), { status: 403, text: /not known as a switch/ })
  t.equal(await server.states(), 'queued')
})

t.test('a restart of the server costs no job and no second installation', async (t) => {
  const before = await switchSite(t)
  const device = await before.aSwitch('sonic', { ...IMAGE, tag: 'one' }, { tag: 'two' })
  await device.first({}, 'onie')
  await until('the image to count as sent', () => before.site.log.has(/Fetched nos-2.0.0.bin/))
  await device.first()
  await before.site.server.stop()
  const { site: after } = await switchSite(t, before.site.dir)
  t.notMatch((await after.get(`/ztp/sonic/${device.digits}/ztp.json`)).text, /firmware/)
  t.equal((await after.get(`/ztp/sonic/${device.digits}/config`)).text, 'hostname one\n')
  t.ok(after.log.has(/SONiC takes a config_db.json/), 'what is not JSON is sent with a warning')
})

t.test('render and check', async (t) => {
  const example = join(ROOT, 'examples/leaf-spine')
  t.strictSame(await checkSite({ dir: example }), { problems: [], notes: [] })
  const { stdout } = await zygote(t, ['render', 'leaf/config', '--machine', 'leaf-1', '--dir', example])
  t.match(stdout, /^hostname leaf-1\n[^]*ip address 203.0.113.3\/31[^]*router bgp 65001\n/)

  const core = await offlineCore(loadSite({ dir: example }))
  const render = async (target, machine) => (await renderPreview(core, { target, machine })).body.toString()
  t.match(
    await render('spine', 'spine-2'),
    /ip address 203.0.113.2\/31[^]*neighbor 203.0.113.3 remote-as 65001\b/,
  )
  t.match(await render('leaf/nxos', 'leaf-2'), /^#!\/bin\/env python3\n#md5sum=/)
  matches(t, JSON.parse(await render('leaf', 'leaf-4')).BGP_NEIGHBOR, { '203.0.113.12': { asn: '65000' } })

  const rows = [
    'a,A1,junos,broken,',
    'b,B1,sonic,own,',
    'c,C1,eos,own,gone.swi',
    'd,D1,sonik,own,',
    'e,E1,nxos,own,../x',
  ]
  const dir = makeSite(t, {
    ...FILES,
    'config/hosts.csv': ['name,serial,Platform,cell,image', ...rows].join('\n'),
  })
  const { problems, notes } = await checkSite({ dir })
  matches(t, problems, [
    { line: 2, severity: 'warning', message: /of a cannot be made: cells\/broken\/config.njk:2: params.asn/ },
    { line: 3, severity: 'error', message: /not a JSON object/ },
    { line: 5, severity: 'warning', message: /no switch's platform. Did you mean "sonic"/ },
    { line: 6, severity: 'error', message: /image must be a file in assets/ },
  ])
  t.equal(problems.length, 4)
  t.ok(notes.includes('The image assets/gone.swi is missing.'))
})
