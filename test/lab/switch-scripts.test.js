import t from 'tap'
import { needs } from '../support/lab.js'
import { matches } from '../support/match.js'
import { IMAGE, switchSite } from '../support/ztp-site.js'
import { runFirstFile } from '../support/ztp-stubs.js'

const TOOLS = needs('bash', 'python3', 'curl')
const { aSwitch, passMinutes } = await switchSite(t)

/** For each platform that runs a script, a vendor's command that the configuration depends on. */
const SCRIPTED = {
  cumulus: 'nv config apply',
  sonic: 'configdb',
  arista: 'startup-config',
  iosxe: 'hostname',
  nxos: 'scheduled-config',
  iosxr: 'xrapply',
  os10: '^os10_ztd_start',
}

for (const [platform, broken] of Object.entries(SCRIPTED)) {
  t.test(`${platform}: the bootstrap applies the configuration, and reports`, TOOLS, async (t) => {
    const good = await aSwitch(platform, { until: 'done' })
    const first = await good.first()
    t.equal(await good.states(), 'running')
    const run = await runFirstFile(t, first.text)
    matches(t, run, { code: 0, applied: /^hostname a\n$/m, image: undefined })
    t.equal(await good.states(), 'done')

    const bad = await aSwitch(platform, { until: 'done' }, {})
    matches(t, await runFirstFile(t, (await bad.first()).text, { broken }), { code: 1 })
    matches(t, await bad.jobs(), [
      { state: 'failed', message: /refused|failed|status 1\b/ },
      { state: 'queued' },
    ])
  })
}

t.test('an image is installed first, and a version that is text stays text', TOOLS, async (t) => {
  const version = `'"; touch owned; $(touch owned) \`touch owned\`\n\\ é`
  for (const [platform, order] of Object.entries({
    sonic: /01-firmware\n02-report-firmware\n03-configdb-json\n04-report/,
    arista: /flash:nos-2.0.0.bin[^]*boot system flash:nos-2.0.0.bin[^]*startup-config/,
    iosxe: /flash:nos-2.0.0.bin[^]*hostname a[^]*install add file flash:nos-2.0.0.bin[^]*manager run/,
    nxos: /^vrf management[^]*nos-2.0.0.bin vrf management[^]*scheduled-config[^]*install all nxos bootflash:nos-2/,
    os10: /os10_ztd_start.sh \S+nos-2.0.0.bin \S+config \S+report.sh/,
  })) {
    const device = await aSwitch(platform, { ...IMAGE, image_version: version })
    const run = await runFirstFile(t, (await device.first()).text)
    matches(t, run, { code: 0, image: 'the image', calls: order, applied: /hostname a/ }, platform)
    t.equal(run.read('owned'), undefined)
    t.equal(await device.states(), platform === 'iosxe' ? 'started' : 'done')
  }
})

t.test('a switch that runs the version installs nothing', TOOLS, async (t) => {
  for (const platform of ['cumulus', 'arista', 'iosxe', 'nxos']) {
    const device = await aSwitch(platform, { ...IMAGE, image_version: platform === 'cumulus' ? '' : '2.0.0' })
    const run = await runFirstFile(t, (await device.first()).text, { running: '2.0.0' })
    matches(t, run, { code: 0, applied: 'hostname a\n' }, platform)
    t.equal(run.image, undefined)
  }
})

t.test('an image that cannot be had fails the job, and nothing is configured', TOOLS, async (t) => {
  for (const platform of ['cumulus', 'sonic', 'arista', 'iosxe', 'nxos', 'os10']) {
    const device = await aSwitch(platform, { image: 'absent.bin' })
    const run = await runFirstFile(t, (await device.first()).text)
    t.strictSame([run.code, run.applied, await device.states()], [1, undefined, 'failed'], platform)
  }
})

t.test('Cumulus reinstalls once, and is configured when it comes back', TOOLS, async (t) => {
  const device = await aSwitch('cumulus', IMAGE, {})
  const before = await runFirstFile(t, (await device.first()).text)
  matches(t, before, { code: 0, image: 'the image', calls: /^onie-install -fa -i \S+\nreboot \n$/ })
  passMinutes(30)
  const after = await runFirstFile(t, (await device.first()).text)
  t.strictSame(
    [after.image, after.applied, await device.states()],
    [undefined, 'hostname a\n', 'done,queued'],
  )
})

t.test('a configuration that is a script is run, not applied', TOOLS, async (t) => {
  for (const platform of ['cumulus', 'arista', 'iosxr']) {
    const device = await aSwitch(platform, { text: '#!/bin/sh\necho mine >applied', until: 'done' })
    const run = await runFirstFile(t, (await device.first()).text)
    t.strictSame([run.applied, run.calls, await device.states()], ['mine\n', '', 'done'], platform)
  }
})

t.test('Cumulus takes nv commands or an interfaces file too', TOOLS, async (t) => {
  const run = async (text) => runFirstFile(t, (await (await aSwitch('cumulus', { text })).first()).text)
  const commands = await run('# a comment\nnv set system message "a $(touch owned); b" `id`')
  t.equal(commands.applied, '<set><system><message><a $(touch owned); b><`id`>')
  t.match(commands.calls, /nv config apply -y\nnv config save\n$/)
  matches(t, await run('nv set a\ntouch owned'), { code: 1, output: /not an nv command: touch/ })
  matches(t, await run('auto swp1\niface swp1'), {
    code: 0,
    calls: /\/etc\/network\/interfaces\nifreload -a/,
  })
})
