// A job is done only when nothing that was seen says otherwise, and what is sent arrives intact.
import { createHash } from 'node:crypto'
import { join } from 'node:path'
import t from 'tap'
import { otherServers } from '../../dist/switches/other-servers.js'
import { PLATFORMS } from '../../dist/switches/platforms.js'
import { runApplet } from '../support/eem.js'
import { needs } from '../support/lab.js'
import { matches } from '../support/match.js'
import { makeSite, serve, start, until } from '../support/site.js'
import { FILES, IMAGE, switchSite } from '../support/ztp-site.js'
import { runFirstFile } from '../support/ztp-stubs.js'

const TOOLS = needs('bash', 'python3', 'curl')
const origin = await serve(t, { 'assets/there.tgz': 'an image' })
const { site, aSwitch } = await switchSite(t, {
  ...FILES,
  'cells/loop/config.njk': '{% for port in params.prots %}x{% endfor %}end\n',
  'cells/who/config.njk': 'hostname {{ machine.name }}\n',
  'config/zygote.yml': `
upstreams: { nos: { url: '${origin.url}/assets' } }
hosts:
  - { name: stack, serial: [FOC1, FOC2], cell: who }
  - { name: nexus, serial: SAL1, cell: who }
  - { name: router, serial: FOX1, cell: who }
  - { name: juniper, serial: JN1, ip: 127.0.0.9, cell: who }
  - { name: base, mac: '02:00:00:02:00:00', cell: who }`,
})
const FAR = { image: 'http://images.example/nos.bin' }
const run = async (t, device, options) => runFirstFile(t, (await device.first()).text, options)

t.test('an image counts as installed only if it is that image, and did not fail', TOOLS, async (t) => {
  const device = await aSwitch('sonic', FAR)
  await device.first({}, 'onie')
  await site.cli('queue', 'clear', device.digits)
  await device.queue({ ...IMAGE, image_version: 'SONiC.202405.2' })
  matches(t, (await device.first()).json.ztp['01-firmware'].install, { version: 'SONiC-OS-202405.2' })

  const old = await aSwitch('cumulus', { ...IMAGE, image_version: '2.0.0', until: 'done' })
  await run(t, old)
  matches(t, await run(t, old), { code: 1, applied: undefined, output: /runs 1.0.0, not 2.0.0/ })
  t.equal(await old.states(), 'failed')
})

t.test("ONIE's update ends when it is sent, and an installation when the system is seen", async (t) => {
  const device = await aSwitch(
    'onie',
    { cell: 'nos', onie_updater: 'updater', until: 'done' },
    { cell: 'nos', ...FAR, until: 'done' },
    {},
  )
  t.equal((await device.first()).status, 404)
  await device.first({ headers: { 'ONIE-OPERATION': 'onie-update' } })
  await until('the update to end', async () => (await device.states()) === 'done,queued,queued')
  for (const attempt of [1, 2]) {
    t.equal((await device.first()).status, 302)
    t.equal(await device.states(), 'done,running,queued', `attempt ${attempt}`)
  }
  await device.first({}, 'sonic')
  t.equal(await device.states(), 'done,done,started')

  const hopeless = await aSwitch('onie', { cell: 'nos', ...FAR, until: 'done' }, { cell: 'nos' })
  await until('its attempts to run out', async () => (await hopeless.first()).status === 404)
  t.equal(await hopeless.states(), 'failed,queued')
})

t.test('a switch that cannot report fails if its image cannot be had', async (t) => {
  const sum = createHash('sha256').update('the image').digest('hex')
  for (const [args, state] of [
    [{ image: 'absent.tgz' }, 'failed'],
    [{ image: '/upstream/nos/absent.tgz' }, 'failed'],
    [{ image: '/upstream/nos/there.tgz' }, 'done'],
    [{ ...IMAGE, image_checksum: `sha256:${sum}` }, 'done'],
    [{ ...IMAGE, image_checksum: '0'.repeat(32) }, 'failed'],
    [{ cell: 'loop', ports: ['e1'] }, 'failed'],
    [{ cell: 'loop' }, 'done'],
  ]) {
    const device = await aSwitch('junos', { ...args, until: 'done' })
    await device.first()
    t.equal(await device.states(), state, JSON.stringify(args))
  }
})

t.test('a damaged download is not installed', TOOLS, async (t) => {
  const elsewhere = { image: `${origin.url}/assets/there.tgz`, image_checksum: '0'.repeat(64) }
  for (const [platform, args] of Object.entries({
    arista: IMAGE,
    nxos: IMAGE,
    iosxe: IMAGE,
    cumulus: elsewhere,
  })) {
    const device = await aSwitch(platform, args)
    matches(t, await run(t, device, { damage: 'x' }), {
      code: 1,
      applied: undefined,
      output: /its checksum is/,
    })
    t.equal(await device.states(), 'failed', platform)
  }
})

t.test('IOS XE is done only when it is back with its image', TOOLS, async (t) => {
  for (const [args, install, after, state] of [
    [{ image_version: '2.0.0' }, 'SUCCESS', '2.0.0', 'done'],
    [{ image_version: '2.0.0' }, 'SUCCESS', '2.0.0a', 'failed'],
    [{}, 'SUCCESS', '2.0.0', 'done'],
    [{}, 'SUCCESS', '1.0.0', 'failed'],
    [{}, 'FAILED: install_add', undefined, 'failed'],
  ]) {
    const device = await aSwitch('iosxe', { ...IMAGE, ...args, until: 'done' })
    const { calls } = await run(t, device)
    t.notMatch(calls, /\?/, 'the CLI takes a question mark for a call for help')
    const cli = async (line) => {
      const [, url] = /^copy (\S+) null: vrf/.exec(line) ?? []
      if (url) return (await fetch(url)).ok ? '5 bytes copied' : '%Error'
      return line.startsWith('install') ? install : line === 'show version' ? `Version ${after}\r\n` : ''
    }
    let commands = await runApplet(calls, 'zygote-install', cli)
    if (after) {
      await device.get('result/another-token/done')
      await fetch(/http\S+\/done/.exec(calls)[0], { method: 'HEAD' })
      t.equal(await device.states(), 'running')
      commands = await runApplet(calls, 'zygote-report', cli)
    }
    t.equal(await device.states(), state, `${install}, ${after}`)
    t.equal(commands.filter((line) => line.startsWith('copy')).length, 2, 'it stops once it is heard')
    t.strictSame(commands.slice(-3), ['no event manager applet zygote-report', 'end', 'write memory'])
  }
})

t.test('NX-OS checks for room, and marks an installation that nothing may cut short', TOOLS, async (t) => {
  const install = async (options) => run(t, await aSwitch('nxos', IMAGE), options)
  const size = 'the image'.length
  matches(t, await install({ free: size - 1 }), {
    code: 1,
    image: undefined,
    output: /no room for the 9 bytes/,
  })
  const good = await install({ free: size })
  t.strictSame([good.code, good.read('marked'), good.read('marker')], [0, 'True', ''], 'in spite of SIGTERM')
  const bad = await install({ broken: 'install all' })
  t.strictSame([bad.code, bad.read('marked'), bad.read('marker')], [1, 'True', undefined])
})

t.test('ONIE owes no file after a redirect', async (t) => {
  const device = await aSwitch('onie', FAR)
  t.equal((await device.first()).status, 302)
  const { events, waiting } = (await site.get(`/api/machines/${device.digits}/history`)).json
  t.match(events.at(-1).message, /nos\.bin/)
  t.notOk(waiting)
})

t.test('text arrives intact', TOOLS, async (t) => {
  const banner = 'banner motd ^C\n!!! Keep out\n\nend\n^C\n'
  t.equal(
    (await run(t, await aSwitch('iosxe', { text: `!\n${banner}!\nhostname a\nend` }))).applied,
    `${banner}hostname a\n`,
  )
  const text = "nv set system message 'one\n\n# two\niface x' \\\n  more"
  t.equal(
    (await run(t, await aSwitch('cumulus', { text }))).applied,
    '<set><system><message><one\n\n# two\niface x><more>',
  )
})

t.test('NX-OS saves at the second try, and its version is shown', TOOLS, async (t) => {
  const device = await aSwitch('nxos', { until: 'done' })
  t.equal((await run(t, device, { busy: 'once', running: '10.3(4a)' })).code, 0)
  t.equal(await device.states(), 'done')
  await (await aSwitch('arista', {})).first({ headers: { 'X-Arista-SoftwareVersion': '4.32.1F' } })
  const { stdout } = await site.cli('machines')
  t.match(stdout, / 10\.3\(4a\) /)
  t.match(stdout, / 4\.32\.1F /)
})

t.test('dnsmasq takes the lines for every platform', needs('dnsmasq'), async (t) => {
  const url = 'http://192.0.2.1:7000'
  const lines = Object.values(PLATFORMS).flatMap((platform) => otherServers(platform, url, url).dnsmasq)
  const file = join(makeSite(t, { lines: lines.join('\n') }), 'lines')
  matches(t, await start(t, 'dnsmasq', ['--test', '-C', file]).done, { code: 0, output: /syntax check OK/ })
})

t.test('one URL serves every switch of a platform', TOOLS, async (t) => {
  for (const [path, options, name] of [
    ['iosxe/ztp.py', { serial: 'FOC2' }, 'stack'],
    ['nxos/poap.py', { serial: 'SAL1' }, 'nexus'],
    ['iosxr/startup', { headers: { 'X-cisco-serial': 'FOX1' } }, 'router'],
    ['junos/juniper.conf', { localAddress: '127.0.0.9' }, 'juniper'],
    [
      'cumulus/ztp.sh',
      { headers: { 'CUMULUS-BASE-MAC': '02:00:00:02:00:00', 'CUMULUS-MGMT-MAC': '02:00:00:02:00:ff' } },
      'base',
    ],
  ]) {
    const first = await site.get(`/ztp/${path}`, options)
    t.match((await runFirstFile(t, first.text, options)).applied, new RegExp(`^hostname ${name}$`, 'm'))
  }
  const { stdout } = await site.cli('explain', 'arista')
  t.ok(stdout.includes(`dhcp-option-force=tag:zygote-arista,67,"${site.url}/ztp/arista/startup"`))
})
