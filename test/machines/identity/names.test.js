// A job runs only on the machine that its name meant when it was queued.
import t from 'tap'
import { writeFiles } from '../../support/site.js'
import { identitySite, mac, uuid } from '../../support/identity-site.js'

t.setTimeout(120_000)

const FILLER = 'Default string'
const fromMac = (port) => `00000000-0000-0000-0000-${mac(port).replaceAll(':', '')}`
const CLONE = { serial: 'VM1', uuid: uuid(1) }

/** `meant` and `other` are a port and facts. With `seen`, `meant` boots before the job is queued. */
const CASES = {
  'another laptop on the listed adapter': {
    hosts: [
      { name: 'lap-a', mac: mac(1), serial: 'LAPA' },
      { name: 'lap-b', serial: 'LAPB' },
    ],
    names: ['lap-a', 'LAPA', mac(1)],
    meant: [1, { serial: 'LAPA' }],
    other: [1, { serial: 'LAPB' }],
  },
  'a board with no serial on that adapter': {
    hosts: [{ name: 'lap-a', mac: mac(1), serial: 'LAPA' }],
    names: ['lap-a', 'LAPA'],
    meant: [1, { serial: 'LAPA' }],
    other: [1, { serial: FILLER }],
  },
  'another node of the chassis': {
    hosts: [{ name: 'n1', mac: mac(1), serial: 'CHAS1' }],
    names: [mac(1), 'n1'],
    meant: [1, { serial: 'CHAS1' }],
    other: [2, { serial: 'CHAS1' }],
  },
  'another board that has only a UUID': {
    names: [uuid(1)],
    meant: [1, { serial: FILLER, uuid: uuid(1) }],
    other: [1, { serial: FILLER, uuid: uuid(2) }],
  },
  'a node that has the same serial and no UUID, on the same adapter': {
    names: [uuid(1)],
    meant: [1, { serial: 'CHAS1', uuid: uuid(1) }],
    other: [1, { serial: 'CHAS1' }],
  },
  'an exact clone': { names: [mac(1)], meant: [1, CLONE], other: [2, CLONE] },
  'an exact clone that is listed apart': {
    hosts: [
      { name: 'a', mac: mac(1) },
      { name: 'b', mac: mac(2) },
    ],
    names: ['a', mac(1)],
    meant: [1, CLONE],
    other: [2, CLONE],
  },
  'an exact clone of a listed virtual machine': {
    hosts: [{ name: 'a', mac: mac(1) }],
    names: ['a'],
    meant: [1, { ...CLONE, manufacturer: 'QEMU' }],
    other: [2, { ...CLONE, manufacturer: 'QEMU' }],
  },
  "a machine that has the host's name as its asset tag or serial": {
    hosts: [{ name: 'web-1', mac: mac(1) }],
    names: ['web-1'],
    meant: [1, { serial: 'WEB' }],
    other: [2, { serial: 'web-1', asset: 'web-1' }],
  },
  'a machine that has the MAC as its serial': {
    names: [mac(1)],
    meant: [1, { serial: 'A1' }],
    other: [2, { serial: mac(1) }],
  },
}

for (const [title, { hosts, names, meant, other }] of Object.entries(CASES))
  t.test(`no job goes to ${title}`, async (t) => {
    for (const name of names)
      for (const before of [[], [meant], [other, meant]]) {
        const site = await identitySite(t, hosts)
        for (const who of before) await site.runs(...who)
        await site.add(name)
        const gets = [await site.runs(...other), await site.runs(...meant), await site.runs(...meant)]
        t.strictSame(gets, [undefined, 'wipe', undefined], `by ${name}, after ${before.length} boots`)
        await site.server.stop()
      }
  })

t.test("another node of the chassis does not get the host's private cell", async (t) => {
  const site = await identitySite(t, [{ name: 'n1', mac: mac(1), serial: 'CHAS1', cell: 'secret' }])
  const { selected, script } = await site.boot({ mac: mac(2), serial: 'CHAS1' })
  t.equal(selected, undefined)
  t.match(script, /This is not host n1 at config\/zygote.yml:1/)
  t.equal((await site.get(/chain .*?(http\S+\/cell\/secret\S+)/.exec(script)[1])).status, 403)
  t.equal((await site.boot({ mac: mac(1), serial: 'CHAS1' })).cell.status, 200)
})

t.test('a job that has started stays with its machine, and so do those behind it', async (t) => {
  for (const [name, hosts, other] of [
    ['vm1', [{ name: 'vm1', serial: 'VM1' }], [2, { serial: 'VM1', uuid: uuid(2) }]],
    [mac(1), [], [1, { serial: 'OTHER' }]],
  ]) {
    const site = await identitySite(t, hosts)
    for (const cell of ['burnin', 'wipe']) await site.add(name, cell)
    t.equal(await site.runs(1, CLONE), 'burnin')
    t.equal(await site.runs(...other), undefined, name)
    await site.post(`/api/queues/${uuid(1)}/skip`)
    t.strictSame([await site.runs(...other), await site.runs(1, CLONE)], [undefined, 'wipe'])
  }
})

t.test('a job stays with its machine when the hosts are edited', async (t) => {
  for (const seen of [false, true]) {
    const listed = (...names) => names.map((name, at) => ({ name, mac: mac(at + 1) }))
    const site = await identitySite(t, listed('a', 'b'))
    for (const port of seen ? [1, 2] : []) await site.runs(port, { serial: `S${port}` })
    await site.add('a')
    await site.setHosts(listed('b', 'a'))
    t.strictSame(
      [(await site.jobs('a')).length, (await site.jobs('b')).length],
      [0, 1],
      'it shows under the new name',
    )
    t.strictSame(
      [await site.runs(2, { serial: 'S2' }), await site.runs(1, { serial: 'S1' })],
      [undefined, 'wipe'],
    )
  }
})

t.test("while an edit of the hosts is not in force, nothing is queued by a host's name", async (t) => {
  const csv = (...rows) => ({ 'config/hosts.csv': ['name,mac', ...rows].join('\n') })
  const site = await identitySite(t, [], csv(`n1,${mac(1)}`))
  await site.runs(1, { serial: 'OLD1', asset: 'n2' })
  const edit = [`n1,${mac(2)}`, `n2,${mac(3)}`]
  writeFiles(site.dir, csv(...edit, 'n3,not-a-mac'))
  for (const name of ['n1', 'n2', 'n3'])
    t.match((await site.add(name)).error, /edit of the hosts is not in force.* config\/hosts.csv:4: /)
  t.equal(await site.runs(1, { serial: 'OLD1' }), undefined)
  for (const name of ['OLD1', mac(9)]) t.equal((await site.add(name, 'burnin')).jobs.length, 1, name)

  writeFiles(site.dir, csv(...edit))
  await site.add('n1')
  t.equal(await site.runs(2, { serial: 'NEW1' }), 'wipe', 'a mended edit counts at once')
})

t.test('a host that has only placeholders takes no job', async (t) => {
  const site = await identitySite(t, [{ name: 'blank', serial: 'N/A' }])
  t.match((await site.add('blank')).error, /No machine can be recognised as host blank/)
})

t.test('a name that has come to mean two machines still reaches their jobs', async (t) => {
  const site = await identitySite(t)
  const twin = (n) => [n, { manufacturer: 'Dell Inc.', serial: 'TW', uuid: uuid(n) }]
  await site.runs(...twin(1))
  await site.add('DEL-TW')
  await site.runs(...twin(2))
  await site.add(mac(2))
  t.equal((await site.jobs('TW')).length, 2)
  t.strictSame(
    Object.keys((await site.get('/queue')).json),
    [uuid(1), mac(2)],
    'an export names each by what is its own',
  )
  t.equal((await site.cli('queue', 'wait', 'TW', '--timeout', '1s')).code, 1)
  t.match((await site.post('/api/queues/TW/skip')).json.error, /shared.* has job 1 .* has job 2/)
  t.equal((await site.cli('history', 'TW')).stdout.match(/Queued job \d/g).length, 2)
  t.match((await site.cli('queue', 'clear', 'TW')).stdout, /Removed job 1[^]*Removed job 2/)
  t.equal(await site.runs(...twin(1)), undefined)
})

t.test('what shares nothing does not wait', async (t) => {
  const site = await identitySite(t, [{ name: 'two', mac: [mac(3), mac(4)] }])
  await site.runs(1, { serial: 'S1', uuid: fromMac(1) })
  await site.add('S1')
  t.equal(await site.runs(2, { serial: 'S1', uuid: fromMac(2) }), 'wipe', 'a UUID that is made from the port')
  await site.runs(3, { serial: 'S3' })
  await site.add(mac(3))
  t.equal(await site.runs(4, { serial: 'S3' }), 'wipe', 'another MAC that the same host lists')
  await site.runs(5, { serial: FILLER, uuid: uuid(5) })
  await site.add(mac(5))
  t.equal(
    await site.runs(5, { serial: 'FLASHED', uuid: uuid(5) }),
    'wipe',
    'a serial that has since been written',
  )
  t.equal((await site.machines()).length, 3)
})

t.test('a request that has had its job takes no other', async (t) => {
  const site = await identitySite(t)
  for (const cell of ['burnin', 'wipe', 'wipe']) await site.add('S1', cell)
  const boot = (nonce) => site.boot({ mac: mac(1), serial: 'S1', nonce })
  await site.post(/http\S+/.exec((await boot('first')).cell.text)[0])
  t.equal((await boot('first')).selected, undefined)
  t.equal((await boot('second')).selected, 'wipe')
  t.equal((await boot('first')).selected, undefined, 'nor after a later boot')
  t.equal((await site.jobs('S1')).length, 1)
})

t.test('a held queue stops whatever else would choose a cell', async (t) => {
  const site = await identitySite(t, [{ mac: mac(1), cell: 'wipe' }], {
    'config/identifier.js':
      "export default (params) => params.serial === 'S2' ? { ...params, selected_cell: params.selected_cell ?? 'wipe' } : params",
  })
  for (const n of [1, 2]) {
    const boot = (more) => site.boot({ mac: mac(n), serial: `S${n}`, ...more })
    await site.add(mac(n), 'burnin')
    await site.post(/http\S+/.exec((await boot()).cell.text)[0].replace(/done$/, 'fail'), {
      form: 'message=hot',
    })
    for (const { selected, script } of [await boot(), await boot({ selected_cell: 'wipe' })]) {
      t.equal(selected, undefined)
      t.match(script, /queue is held because job \d \(burnin\) failed: hot/)
    }
    await site.post(`/api/queues/${mac(n)}/skip`)
    t.equal((await boot()).selected, 'wipe')
  }
})

t.test('switches', async (t) => {
  const digits = (n) => mac(n).replaceAll(':', '')
  const site = await identitySite(t, [
    { name: 'a', mac: mac(1), cell: 'leaf', args: { tag: 'a' } },
    { name: 'b', mac: mac(2), cell: 'leaf', args: { tag: 'b' } },
    { name: 'dell', serial: 'CN0LONG1', cell: 'leaf', args: { tag: 'dell' } },
  ])
  const configOf = async (n, serial) => {
    const get = (file) =>
      site.get(`/ztp/sonic/${digits(n)}/${file}`, { headers: { 'SERIAL-NUMBER': serial } })
    await get('ztp.json')
    return /"name": "(\w+)"/.exec((await get('config')).text)?.[1]
  }
  t.strictSame(
    [await configOf(1, 'SAME1'), await configOf(2, 'SAME1'), await configOf(1, 'SAME1')],
    ['a', 'b', 'a'],
    'two that are listed apart never merge',
  )

  await site.get(`/ztp/onie/${digits(3)}/installer`, { headers: { 'ONIE-SERIAL-NUMBER': 'CN0LONG1' } })
  await site.add('CN0LONG1', 'leaf', { params: { tag: 'queued' } })
  t.equal(await configOf(3, 'TAG1234'), 'queued', 'a second serial is another name of the same switch')
  for (const name of ['dell', 'CN0LONG1', 'TAG1234'])
    t.strictSame((await site.get(`/api/machines/${name}`)).json.macs, [mac(3)], name)

  await site.add(mac(4), 'leaf', { params: { tag: 'four' } })
  await site.get(`/ztp/onie/${digits(4)}/installer`, { headers: { 'ONIE-SERIAL-NUMBER': 'SAME2' } })
  t.strictSame(
    [await configOf(5, 'SAME2'), await configOf(4, 'SAME2'), await configOf(5, 'SAME2')],
    [undefined, 'four', undefined],
    'a job by MAC is for that MAC',
  )
})
