import t from 'tap'
import { identitySite, mac, uuid } from '../support/identity-site.js'
import { matches } from '../support/match.js'

t.setTimeout(120_000)

const OLD = [1, { serial: 'TAG1', 'board-serial': 'OLD1', uuid: uuid(1) }]
const NEW = [2, { serial: 'TAG1', 'board-serial': 'NEW1', uuid: uuid(1) }]
const MERGE = /`zygote machines merge \S+ \S+`/

t.test('a job that waits says why everywhere, and the command that it names settles it', async (t) => {
  const site = await identitySite(t, [{ name: 'db-1', mac: mac(1), serial: 'TAG1' }])
  await site.runs(...OLD)
  for (const cell of ['wipe', 'burnin']) t.strictSame((await site.add('db-1', cell)).warnings, [])
  const { selected, script } = await site.boot({ mac: mac(2), ...NEW[1] })
  t.equal(selected, undefined)
  const [{ waiting }] = await site.jobs('db-1')
  const [command] = MERGE.exec(waiting)
  const shown = script.match(/^item --gap -- ! .*/gm).map((line) => line.slice('item --gap -- '.length))
  t.ok(
    shown.some((line) => line.includes(command)) && shown.every((line) => line.length <= 76),
    'it fits the console',
  )
  for (const name of ['db-1', mac(2)]) {
    for (const verb of ['explain', 'history'])
      t.ok((await site.cli(verb, name)).stdout.includes(command), `${verb} ${name}`)
    t.equal((await site.get(`/api/machines/${name}`)).json.queue.waiting, waiting)
  }
  t.ok((await site.cli('queue', 'list')).stdout.includes(waiting))

  t.match((await site.settle(waiting)).stdout, /^Merged \S+ into db-1 .* 2 jobs/)
  t.strictSame([await site.runs(...NEW), await site.runs(...NEW)], ['wipe', 'burnin'])
  t.equal((await site.machines()).length, 1)
  t.match((await site.cli('history', 'OLD1')).stdout, /Queued job 1[^]*Merged[^]*Started job 1/)
  await site.post('/api/queues/db-1/skip')
  t.strictSame((await site.add('db-1')).warnings, [])
  t.equal(await site.runs(...NEW), 'wipe', 'the name goes on reaching it')
})

t.test('queueing for a host whose new board has booted warns at once', async (t) => {
  for (const [host, boots] of [
    [{ mac: mac(1), serial: 'TAG1' }, [OLD, NEW]],
    [{ mac: mac(1) }, [OLD, NEW]],
    [{ serial: 'TAG1' }, [OLD, NEW]],
    [{ mac: mac(1), serial: 'TAG1' }, [NEW]],
  ]) {
    const site = await identitySite(t, [{ name: 'db-1', ...host }])
    for (const who of boots) await site.runs(...who)
    matches(t, (await site.add('db-1')).warnings, [MERGE], JSON.stringify(host))
    t.equal(await site.runs(...NEW), undefined)
    t.equal((await site.cli('machines', 'merge', 'db-1', mac(2))).code, 0)
    t.equal(await site.runs(...NEW), 'wipe')
  }
})

t.test('a job can be given to the port or the machine that was in doubt', async (t) => {
  for (const other of [
    [2, OLD[1]],
    [1, { serial: 'LAPB' }],
  ]) {
    const site = await identitySite(t)
    await site.runs(...OLD)
    await site.add(mac(1))
    t.equal(await site.runs(...other), undefined)
    t.match((await site.settle((await site.jobs())[0].waiting, 'queue')).stdout, /^Assigned job 1/)
    t.strictSame([await site.runs(...OLD), await site.runs(...other)], [undefined, 'wipe'])
  }
})

t.test('a merge keeps a hold and a running job, and refuses what is not one machine', async (t) => {
  const site = await identitySite(t, [
    { name: 'a', mac: mac(3) },
    { name: 'b', mac: mac(4) },
  ])
  await site.add('TAG1', 'burnin')
  const [url] = /http\S+/.exec((await site.boot({ mac: mac(1), ...OLD[1] })).cell.text)
  for (const who of [NEW, [3, { serial: 'A1' }], [4, { serial: 'B1' }]]) await site.runs(...who)
  t.match((await site.cli('queue', 'assign', mac(2), '1')).stderr, /has started on another machine/)
  t.equal((await site.cli('machines', 'merge', mac(1), mac(2))).code, 0)
  t.equal((await site.post(url.replace(/done$/, 'fail'))).status, 200, 'its callback still works')
  t.equal((await site.get('/api/machines/NEW1')).json.queue.state, 'held')
  for (const [names, why] of [
    [['a', 'b'], /listed apart/],
    [['a', mac(3)], /one machine already/],
    [['nobody', 'a'], /No machine named "nobody"/],
    [['a', 'nobody'], /No machine named "nobody"/],
  ])
    matches(t, await site.cli('machines', 'merge', ...names), { code: 1, stderr: why })
  t.equal((await site.machines()).length, 3)
})

t.test("a forgotten machine's job goes to it again, and to no other", async (t) => {
  const site = await identitySite(t)
  await site.runs(1, { serial: 'LAPA' })
  for (const name of [mac(1), 'LAPA']) await site.add(name)
  await site.cli('machines', 'forget', 'LAPA')
  t.equal(await site.runs(1, { serial: 'LAPB' }), undefined)
  t.strictSame(
    [await site.runs(1, { serial: 'LAPA' }), await site.runs(1, { serial: 'LAPA' })],
    ['wipe', 'wipe'],
  )
})

t.test("a new board is not given its host's or rule's cell past the old one's hold", async (t) => {
  const listed = { hosts: [{ name: 'db-1', mac: mac(1), serial: 'TAG1', cell: 'wipe' }] }
  for (const config of [listed, { rules: [{ match: { serial: 'TAG*' }, cell: 'wipe' }] }]) {
    const site = await identitySite(t, [], { 'config/zygote.yml': JSON.stringify(config) })
    await site.runs(...OLD)
    await site.add(config.hosts ? 'db-1' : 'TAG1', 'burnin', { attempts: 1 })
    t.strictSame([await site.runs(...OLD), await site.runs(...OLD)], ['burnin', undefined])
    const { selected, script } = await site.boot({ mac: mac(1), ...NEW[1] })
    t.equal(selected, undefined)
    t.match(script, /whose queue is held/)
    await site.settle((await site.cli('explain', mac(1))).stdout, 'machines merge')
    t.equal(await site.runs(1, NEW[1]), undefined, 'the hold is now its own')
    await site.post(`/api/queues/${mac(1)}/skip`)
    t.equal(await site.runs(1, NEW[1]), 'wipe')
  }
})

t.test('a host that is listed only by an adapter that has moved gets a warning', async (t) => {
  const site = await identitySite(t, [{ name: 'usb', mac: mac(1) }])
  await site.runs(1, { serial: 'A', uuid: uuid(1) })
  t.strictSame((await site.add('usb', 'secret')).warnings, [])
  await site.runs(1, { serial: 'B', uuid: uuid(2) })
  t.match((await site.add('usb')).warnings.join(), /has been in several machines.* UKN-B\./)
})

t.test('a name that has changed hands is not called empty while its job is still to run', async (t) => {
  const hosts = (...names) => names.map((name, at) => ({ name, mac: mac(at + 1) }))
  const site = await identitySite(t, hosts('a', 'b'))
  for (const n of [1, 2]) await site.runs(n, { serial: `S${n}`, uuid: uuid(n) })
  await site.add('a')
  await site.setHosts(hosts('b', 'a'))
  const { stderr } = await site.cli('queue', 'clear', 'a')
  t.match((await site.settle(stderr)).stdout, /^Removed job 1/)
  t.match((await site.cli('queue', 'clear', 'a')).stdout, /empty/)
})
