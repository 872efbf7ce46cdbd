import { spawnSync } from 'node:child_process'
import { X509Certificate } from 'node:crypto'
import t from 'tap'
import { matches, phrase } from '../support/match.js'
import { BMC_ACCESS, BMC_USER, startBmc, System } from '../support/redfish.js'
import { dell, historySite } from '../support/history-site.js'

/** A site whose hosts, node-1 and on, have these controllers. */
async function siteWith(t, ...controllers) {
  const hosts = controllers.map((bmc, index) => ({
    name: `node-${index + 1}`,
    serial: `CN${index + 1}`,
    bmc,
  }))
  const site = await historySite(t, { 'config/zygote.yml': `${BMC_ACCESS}hosts: ${JSON.stringify(hosts)}` })
  const power = async (n, action) =>
    (await site.post(`/api/machines/node-${n}/power`, { json: { action } })).json
  return Object.assign(site, { power })
}

t.test('on, cycle and off by Redfish, with one boot from the network', async (t) => {
  const { url, system } = await startBmc(t)
  const site = await siteWith(t, { url })
  await site.chain(dell(1))
  t.equal(
    (await site.cli('power', 'on', 'node-1')).stdout,
    'node-1: Powered on by Redfish (On), to boot from the network once\n',
  )
  matches(t, await site.api('/machines/cn1/history'), {
    machine: { stage: 'powered' },
    waiting: { for: 'its first DHCP request' },
  })
  matches(t, await site.power(1, 'on'), { changed: false, message: /on already/ })
  matches(t, JSON.parse((await site.cli('power', 'cycle', 'DEL-CN1', '--no-netboot', '--json')).stdout), [
    { method: 'redfish', changed: true },
  ])
  for (const action of ['cycle', 'off', 'off']) await site.power(1, action)
  matches(t, await site.api('/machines/cn1/history'), { machine: { stage: 'off' }, waiting: null })
  await site.power(1, 'cycle')
  t.same(system.resets, ['On', 'ForceRestart', 'ForceRestart', 'ForceOff', 'On'])
  t.same(system.boots, ['Pxe', 'Hdd', 'Pxe', 'Pxe'])
  t.equal(system.override.BootSourceOverrideEnabled, 'Disabled')
})

for (const [name, fields, resets, boots = ['Pxe']] of [
  ['lists its resets in ActionInfo', { actionInfo: true, types: ['On', 'PowerCycle'] }, ['PowerCycle']],
  ['cannot restart', { types: ['On', 'ForceOff'] }, ['ForceOff', 'On']],
  ['refuses its own weak ETag', { weakEtag: true }, ['ForceRestart']],
  ['takes the override on its settings resource', { settings: true }, ['ForceRestart']],
  ['takes no override during start-up', { inPost: 1 }, ['ForceOff', 'On']],
  ['has HTTP boot and no PXE', { targets: ['UefiHttp'] }, ['ForceRestart'], ['UefiHttp']],
  ['cannot boot from the network is left running', { targets: ['Hdd'] }, [], []],
]) {
  t.test(`a controller that ${name}`, async (t) => {
    const { url, system } = await startBmc(t, { systems: [new System('1', { power: 'On', ...fields })] })
    const { error } = await (await siteWith(t, { url })).power(1, 'cycle')
    t.same([system.resets, system.boots], [resets, boots])
    if (boots.length === 0)
      t.match(error, /answered 400 to the one-time network boot: That boot target is not in the list\.$/)
  })
}

t.test(
  'the boot mode is sent only where it is needed, and Legacy only on the word of the site',
  async (t) => {
    const cases = [
      // What the controller has, how the machine last booted, boot_mode, and the mode after the restart.
      [{}, 'efi', undefined, undefined],
      [{ mode: 'UEFI', modeIs: 'read-only' }, 'efi', undefined, 'UEFI'],
      [{ mode: 'Legacy', modeIs: 'read-only' }, 'efi', undefined, 'Legacy'],
      [{ mode: 'UEFI', modeIs: 'required' }, undefined, undefined, 'UEFI'],
      [{ mode: 'Legacy', modeIs: 'required' }, undefined, undefined, 'Legacy'],
      [{ mode: 'UEFI', modeIs: 'reset' }, undefined, undefined, 'UEFI'],
      [{ mode: 'Legacy' }, 'efi', undefined, 'UEFI'],
      [{ mode: 'UEFI' }, 'pcbios', undefined, 'UEFI'],
      [{ mode: 'UEFI' }, 'efi', 'bios', 'Legacy'],
    ]
    const systems = cases.map(([fields], n) => new System(n, { power: 'On', ...fields }))
    const { url } = await startBmc(t, { systems })
    const site = await siteWith(
      t,
      ...cases.map(([, , mode], n) => ({ url: url + systems[n].path, boot_mode: mode })),
    )
    for (const [n, [, platform, , wanted]] of cases.entries()) {
      if (platform) await site.chain({ ...dell(n + 1), 'ipxe-platform': platform })
      await site.power(n + 1, 'cycle')
      t.same([systems[n].boots, systems[n].mode], [['Pxe'], wanted], JSON.stringify(cases[n]))
    }
  },
)

t.test('power status reads, and changes nothing', async (t) => {
  const { url, requests } = await startBmc(t, {
    systems: [new System('a', { power: 'On' }), new System('b')],
  })
  const site = await siteWith(
    t,
    ...['a', 'b'].map((id) => ({ url: `${url}/redfish/v1/Systems/${id}`, user: BMC_USER })),
    undefined,
  )
  matches(t, await site.cli('power', 'status', 'node-1,node-2', 'node-3', 'node-4'), {
    code: 1,
    stdout: /\nnode-1 +on +Redfish\nnode-2 +off +Redfish\nnode-3 +unknown +it has no BMC\n$/,
    stderr: /No machine named "node-4"/,
  })
  t.same(
    requests.filter((line) => !line.startsWith('GET')),
    [],
  )
})

t.test('of several systems only the right one is touched', async (t) => {
  const systems = [new System('a'), new System('b', { serial: 'cn1' }), new System('c')]
  const { url } = await startBmc(t, { systems })
  const site = await siteWith(t, { url }, { url }, { url: `${url}/redfish/v1/Systems/c` })
  await site.power(1, 'on')
  t.match(
    (await site.power(2, 'on')).error,
    /several systems, so end bmc.url with one of \/redfish\/v1\/Systems\/a, /,
  )
  await site.power(3, 'on')
  t.same(
    systems.map(({ power }) => power),
    ['Off', 'On', 'On'],
  )
})

t.test('a machine that fits two hosts is reached only by the name of one', async (t) => {
  const [donor, own] = [await startBmc(t), await startBmc(t)]
  const hosts = [
    { name: 'donor', mac: dell(1).mac, bmc: { url: donor.url } },
    { name: 'own', serial: 'CN1', bmc: { url: own.url } },
  ]
  const site = await historySite(t, { 'config/zygote.yml': `${BMC_ACCESS}hosts: ${JSON.stringify(hosts)}` })
  await site.chain(dell(1))
  const on = async (name) => (await site.post(`/api/machines/${name}/power`, { json: { action: 'on' } })).json
  t.match((await on('CN1')).error, /^CN1 fits both host donor at .* and host own at /)
  await on('own')
  t.same([donor.system.resets, own.system.resets], [[], ['On']])
})

t.test('each failure names the machine and its cause, and the others go on', async (t) => {
  const [good, closed, elsewhere] = [await startBmc(t), await startBmc(t), await startBmc(t)]
  const moved = await startBmc(t, { intercept: ({ url }) => [307, {}, { location: elsewhere.url + url }] })
  const garbled = await startBmc(t, { intercept: () => [200, 'a login page'] })
  const site = await siteWith(
    t,
    { url: good.url, password: 'wrong' },
    { url: closed.url },
    { url: moved.url },
    { url: garbled.url },
    undefined,
    { url: good.url },
  )
  closed.server.close()
  const { code, stdout, stderr } = await site.cli(
    'power',
    'cycle',
    'node-1,node-2,node-3',
    'node-4',
    'node-5',
    'node-6',
  )
  t.equal(code, 1)
  t.match(stderr, /node-1 through the BMC at 127\.0\.0\.1:\d+: it refused the user name or password/)
  t.match(stderr, /node-2 .*cannot be reached \(ECONNREFUSED\)/)
  t.match(stderr, /node-3 .*points to another address/)
  t.match(stderr, /node-4 .*is not Redfish/)
  t.match(stderr, /node-5: it has no BMC, and Wake-on-LAN can only turn a machine on/)
  t.match(stdout, /^node-6: Powered on/)
  t.same(elsewhere.requests, [])
})

const { stdout: pem } = spawnSync(
  'openssl',
  'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bmc -keyout -'.split(' '),
)

t.test(
  'a self-signed certificate is refused until it is pinned or waived',
  { skip: !pem?.length && 'needs openssl' },
  async (t) => {
    const { url, requests } = await startBmc(t, { tls: { key: pem, cert: pem } })
    const fingerprint = new X509Certificate(pem).fingerprint256
    const site = await siteWith(
      t,
      { url },
      { url, fingerprint: '0a'.repeat(32), insecure: true },
      { url: url.slice('https://'.length), fingerprint },
      { url, insecure: true },
    )
    t.match(
      (await site.power(1, 'on')).error,
      phrase(`set bmc.fingerprint to ${fingerprint.replaceAll(':', '').toLowerCase()}`),
    )
    t.match((await site.power(2, 'on')).error, phrase('it has another fingerprint'))
    t.same(requests, [], 'no password was sent')
    matches(t, await site.power(3, 'on'), { changed: true })
    matches(t, await site.power(4, 'off'), { changed: true })
  },
)

t.test('queue add --reboot queues, then restarts; a failed restart loses no job', async (t) => {
  const { url, system } = await startBmc(t, { systems: [new System('1', { power: 'On' })] })
  const site = await historySite(t, {
    'config/zygote.yml': BMC_ACCESS,
    'config/hosts.csv': `Name,Serial,BMC address\nnode-1,CN1,${url}\nnode-2,CN2,\n`,
  })
  matches(t, await site.cli('queue', 'add', 'node-1', 'instal', '--reboot'), { code: 1 })
  t.same(system.resets, [])
  matches(t, await site.cli('queue', 'add', 'node-1', 'install', '--reboot'), {
    code: 0,
    stdout: /^Queued job 1.*\nnode-1: Restarted/,
  })
  t.same(system.boots, ['Pxe'])
  matches(t, await site.cli('queue', 'add', 'node-2', 'install', '--reboot'), {
    code: 1,
    stderr: /no MAC is known[^]*jobs stay queued/,
  })
  t.equal((await site.api('/jobs')).length, 2)
})
