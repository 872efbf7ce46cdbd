import t from 'tap'
import { differences } from '../../../dist/machines/selection/differences.js'
import { writeFiles } from '../../support/site.js'
import { matches } from '../../support/match.js'
import { hostsCsv, inventory, rackSite, server, upTo } from '../../support/rack.js'

t.setTimeout(120_000)

t.test('machines are selected by fact, tag, stage and inventory', async (t) => {
  const site = await rackSite(t, 24, { 'config/hosts.csv': hostsCsv(26) }, 22)
  await site.queue('node-3', 'install')
  const numbers = async (...where) => {
    const { machines, unseen } = (await site.select(...where)).json
    return [...machines, ...unseen].map(({ name }) => Number(name.slice(5))).sort((a, b) => a - b)
  }
  for (const [where, wanted] of [
    [['tag=RACK4'], upTo(20)],
    [['tags!=rack4'], [21, 22, 23, 24, 25, 26]],
    [
      ['tag=rack5', 'seen=no'],
      [25, 26],
    ],
    [
      ['name=node-2?', 'stage=menu'],
      [23, 24],
    ],
    [['name=node-1, node-26'], [1, 26]],
    [['serial=cn25'], [25]],
    [['mac=52-54-00-00-00-0A'], [10]],
    [['mac=5254.0000.001[78]'], [23, 24]],
    [['ip=127.0.1.2'], [2]],
    [['manufacturer=Dell*', 'product=*R650', 'platform=uefi'], upTo(24)],
    [['queue=queued', 'cell=install'], [3]],
    [['shelf=U4'], [4]],
    [['args.shelf=U26'], [26]],
    [['memory<256GB'], [7]],
    [['memory>256GB'], []],
    [['memory=224G'], [7]],
    [['memory!=256 GiB'], [7]],
    [['disks=1', 'disk=960GB', 'cores>=32'], [13]],
    [['firmware=1.6.*'], [21]],
    [['inventory.nics.lldp.port=Ethernet9'], [9]],
    [['disks.serial=S2sdb'], [2]],
    [['differs=*'], [7, 13, 21]],
    [['bmc.ip=*'], []],
  ])
    t.strictSame(await numbers(...where), wanted, where.join(' '))

  for (const [where, error] of [
    ['tga=rack4', /by "tga"\. Did you mean "tag"\?$/],
    ['inventory.cpu.coers=32', /Did you mean "inventory\.cpu\.cores"/],
    ['shlef=U4', /Did you mean "shelf"/],
    ['constructor=x', /The keys are name, tag,/],
    ['stage=faild', /Did you mean "failed"/],
    ['rack4', /is not key=pattern/],
    ['', /is not key=pattern/],
    ['tag!=', /has no pattern/],
    ['tag!=,', /has no pattern/],
    ['memory>256', /needs a unit, as in memory>256GB/],
    ['disk!=1TB, 960', /needs a unit, as in disk!=960GB/],
    ['name>3', /is for numbers and sizes/],
    ['name=[z-a]', /is not a pattern/],
  ])
    matches(t, await site.select(where), { status: 400, json: { error } }, where)

  matches(t, await site.api('/machines/node-7'), {
    hardware: { memory: 224 * 2 ** 30, disks: '2 × 960 GB', firmware: '1.13.2' },
    differences: [{ in: 'memory', has: '224 GB', usual: '256 GB' }],
  })
})

t.test('only a few among many of one model differ', async (t) => {
  const odd = (all) => [...differences(all).values()].flat().map(({ has }) => has)
  const other = (n, change) => ({ ...inventory(n), ...change })
  t.strictSame(odd([1, 7].map(inventory)), [], 'of two, neither is the odd one')
  t.strictSame(odd([1, 2, 7].map(inventory)), ['224 GB'])
  t.strictSame(odd([1, 2, 3, 4, 7, 7, 7].map(inventory)), [], 'a second configuration')
  t.strictSame(odd([inventory(1), inventory(2), other(7, { system: { product: 'R750' } })]), [])
  const { memory } = inventory(3)
  const disabled = other(3, { memory: { ...memory, bytes: memory.bytes - 2 ** 35 } })
  t.strictSame(
    odd([inventory(1), inventory(2), disabled]),
    ['220 GB usable'],
    'a module that is switched off',
  )
  t.strictSame(odd([{ format: 1, memory: { modules: [null, 1] }, disks: 'x', system: [] }]), [])
})

t.test('a job goes to the machine that was shown', async (t) => {
  const site = await rackSite(t, 3, { 'config/hosts.csv': hostsCsv(4) })
  const twins = [5, 6].map((n) => ({ ...server(n), serial: 'SAME1' }))
  for (const twin of twins) await site.chain(twin)
  const { machines, unseen } = (await site.select('name=*')).json
  const idOf = (n) => machines.find(({ macs }) => macs[0] === server(n).mac).id
  const add = (...jobs) =>
    site.post('/api/jobs', { json: { jobs: jobs.map((job) => ({ cell: 'install', ...job })) } })

  writeFiles(site.dir, { 'config/hosts.csv': 'name,serial\nnode-1,CN2\nnode-2,CN1\nnode-4,CN9\n' })
  const first = { machine: 'node-1', machine_id: idOf(1) }
  matches(t, await add(first, { machine: 'node-4', host_id: unseen[0].id }), {
    status: 409,
    json: { error: 'The host node-4 has changed since it was selected. Nothing was queued.' },
  })
  await site.get('/api/machines/cn3', { method: 'DELETE' })
  t.equal((await add(first, { machine: 'node-3', machine_id: idOf(3) })).status, 409)
  matches(t, (await add(first, { machine: 'DEL-SAME1', machine_id: idOf(6) })).json, {
    jobs: [{ machine_name: 'node-2' }, { machine_name: 'DEL-SAME1' }],
    warnings: [],
  })
  const took = []
  for (const identity of [server(2), twins[0], server(1), twins[1]])
    took.push((await site.boot(identity)).selected)
  t.strictSame(took, [undefined, undefined, 'install', 'install'])
})

t.test('a pasted list is its names, and a name with spaces stays whole', async (t) => {
  const site = await rackSite(t, 3, { 'config/hosts.csv': hostsCsv(3) })
  await site.chain({ ...server(9), asset: 'Tag 9' })
  for (const [text, names] of [
    ['node-1 node-2\tnode-3', ['node-1', 'node-2', 'node-3']],
    ['node-1\r\nTag 9\r\n\r\nnew one', ['node-1', 'Tag 9', 'new one']],
    [`"node-1","Tag 9"\r\n'node-2' 'node-3'`, ['node-1', 'Tag 9', 'node-2', 'node-3']],
    ['node-1; node-77, node-1', ['node-1', 'node-77']],
    ['VMware-56 4d 1a', ['VMware-56 4d 1a']],
    ['52 54 00 aa bb cc', ['52 54 00 aa bb cc']],
  ])
    t.strictSame((await site.post('/api/names', { json: { text } })).json.names, names, text)
  t.equal((await site.post('/api/names', { json: { text: 'node-1 spare' } })).status, 400)
  for (const machine of ['node-1 node-2', 'node-1,node-2', 'a\nb', 'burnin'])
    t.equal((await site.queue(machine, 'install')).status, 400, machine)
})
