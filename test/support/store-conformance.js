// What every store must do. It is run against each of them.
import { Readable } from 'node:stream'
import { backupLines, restoreBackup } from '../../dist/store/backup.js'
import { RETENTION } from '../../dist/store/store.js'
import { makeSite, until } from './site.js'

const NOW = 1_800_000_000_000
/** 198.51.100.0: above 2³¹, so it does not fit a signed 32-bit column. */
const NET = 0xc6336400
const AWKWARD = [
  'nul\0in',
  'lone\ud800',
  'lone\udc00',
  'lone\ufffd',
  'nul\\u0000in',
  `'"\\{},`,
  'NULL',
  '',
  '😀é',
]

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))
const mac = (n) =>
  `52:54:00:00:${[n >> 8, n & 255].map((byte) => byte.toString(16).padStart(2, '0')).join(':')}`
const ids = (rows) => rows.map(({ id }) => id)
const messages = (events) => events.map(({ message }) => message)

export const lease = (host, client, state = 'bound', ms = 1000) => ({
  ip: NET + host,
  mac: mac(client),
  state,
  expires: NOW + ms,
})
export const machine = (id, more) => ({
  id,
  macs: [],
  keys: [],
  facts: {},
  firstSeen: NOW,
  lastSeen: NOW,
  ...more,
})
export const job = (key, more) => ({
  target: key,
  key,
  cell: 'hello',
  params: {},
  until: 'started',
  attempts: 3,
  tries: 0,
  state: 'queued',
  queuedAt: NOW,
  ...more,
})
export const event = (id, message, kind = 'note') => ({ at: NOW, machine: id, kind, message })

const putMachines = (store, ...put) => store.changeMachines([], () => ({ put }))
const takeFront = (store, of) =>
  store.changeQueue(of, (open) => open.slice(0, 1).map((front) => ({ ...front, state: 'started' })))

/**
 * `create(t, retention)` resolves with `{ store, peer, reopen }` for a new, empty store. `peer` is
 * another appliance's handle on it, or the same one. `reopen` closes it and resolves with a new handle.
 */
export async function conformance(t, create) {
  const test = (name, body, retention) =>
    t.test(name, async (t) => body(t, await create(t, { ...RETENTION, ...retention })))

  await test('an address has one holder at a time', async (t, { store, peer }) => {
    t.equal(store.trouble(), undefined)
    t.equal(await store.leaseAt(NET + 1), undefined)
    t.equal(await store.claimAddress(lease(1, 1, 'offered'), NOW), true)
    t.equal(await peer.claimAddress(lease(1, 2), NOW), false, 'an offer holds it')
    t.equal(await peer.claimAddress(lease(1, 1, 'bound', 5000), NOW), true)
    t.equal(await store.claimAddress(lease(1, 1, 'offered'), NOW), true)
    t.strictSame(
      await store.leaseAt(NET + 1),
      lease(1, 1, 'bound', 5000),
      'an offer does not shorten a lease',
    )
    t.equal(await store.claimAddress(lease(1, 2, 'bound', 9000), NOW + 4999), false)
    t.equal(await store.claimAddress(lease(1, 2, 'bound', 9000), NOW + 5000), true, 'until it ends')
    t.strictSame(await peer.leasesOf(mac(1)), [])
    await store.claimAddress(lease(0, 2, 'declined'), NOW)
    t.equal(
      await store.claimAddress(lease(0, 2), NOW),
      false,
      'quarantine keeps out even the one who declined',
    )
    t.equal((await peer.leasesOf(mac(2))).length, 2)
    t.strictSame(await peer.leases(), [lease(0, 2, 'declined'), lease(1, 2, 'bound', 9000)])

    const claims = times(600, (n) =>
      lease(10 + (Math.floor(n / 2) % 50), 100 + n, n % 3 ? 'bound' : 'offered'),
    )
    const won = await Promise.all(claims.map((claim, n) => (n % 2 ? store : peer).claimAddress(claim, NOW)))
    const winners = claims.filter((_, n) => won[n]).sort((a, b) => a.ip - b.ip)
    t.equal(winners.length, 50, 'in a race, each address has one winner')
    t.strictSame((await store.leases()).slice(2), winners)
  })

  await test('free addresses', async (t, { store }) => {
    const free = async (first, last, count, skip = () => false) =>
      (
        await store.freeAddresses({
          range: { first: NET + first, last: NET + last },
          count,
          now: NOW,
          skip: (ip) => skip(ip - NET),
        })
      ).map((ip) => ip - NET)
    const taken = [
      lease(1, 1, 'bound', -10),
      lease(2, 2, 'released', -20),
      lease(3, 3, 'offered', -5),
      lease(4, 4),
      lease(6, 6, 'declined'),
    ]
    for (const one of taken) await store.claimAddress(one, NOW - 100)
    t.strictSame(
      await free(1, 8, 10, (host) => host === 8),
      [5, 7, 3, 2, 1],
      'new, lapsed offers, longest expired',
    )
    t.strictSame((await free(1, 8, 3)).sort(), [5, 7, 8], 'the search wraps around')
    t.strictSame(await free(1, 4, 2, (host) => host === 3), [2, 1])
    t.strictSame(await free(4, 4, 1), [])
    t.strictSame(await free(1, 8, 0), [])

    await Promise.all(times(700, (n) => store.claimAddress(lease(1000 + 2 * n, n, 'bound', n - 1000), NOW)))
    t.strictSame(
      await free(1000, 2399, 700),
      times(700, (n) => 1001 + 2 * n),
      'a pool full of holes',
    )
    t.strictSame(await free(1000, 2398, 2, (host) => host < 2396), [2397, 2396], 'nearly all of it skipped')
  })

  await test('machines are found by every name, and by no old one', async (t, { store, peer }) => {
    const a = machine('a', { macs: [mac(1), mac(2)], keys: ['sku-a', 'shared'], ip: NET })
    const b = machine('b', { keys: ['shared'], ip: NET, lastSeen: NOW - 1 })
    await putMachines(store, a, b, machine('c'))
    t.strictSame(await peer.machine('a'), a)
    t.equal(await peer.machine('z'), undefined)
    t.strictSame(await peer.machinesNamed([mac(2), 'sku-a', 'other']), [a])
    t.strictSame(await peer.machinesNamed(['shared']), [a, b])
    t.strictSame(await peer.machinesNamed([]), [])
    t.strictSame(await peer.machineAt(NET), a)
    t.equal(await peer.machineAt(NET + 1), undefined)

    const outcome = await peer.changeMachines(['sku-a'], ([old]) => ({
      put: [{ ...old, macs: [mac(1)], keys: ['new'], ip: NET + 1 }],
      was: old,
    }))
    t.strictSame(outcome.was, a, 'the outcome is returned')
    t.strictSame(await store.machinesNamed([mac(2), 'sku-a', 'shared']), [b])
    t.strictSame(ids(await store.machinesNamed(['new'])), ['a'])
    t.strictSame(await store.machineAt(NET), b)
    t.strictSame(ids(await store.machines()), ['a', 'b', 'c'])
    t.strictSame(ids(await store.machines(2)), ['a', 'b'])
    await t.rejects(async () => store.changeMachines(['new'], () => JSON.parse('{')), SyntaxError)
  })

  await test('racing changes make one machine and lose nothing', async (t, { store, peer }) => {
    const names = ['one', 'two']
    const count = (handle, name, n) =>
      handle.changeMachines([name], ([old = machine(`m${n}`, { keys: names })]) => ({
        put: [{ ...old, lastSeen: old.lastSeen + 1 }],
      }))
    await Promise.all(times(20, (n) => count(n % 2 ? store : peer, 'one', n)))
    await Promise.all(
      [store, peer].map(async (handle, side) => {
        for (let n = 0; n < 20; n++) await count(handle, names[side], n)
      }),
    )
    t.strictSame(
      (await store.machines()).map(({ lastSeen }) => lastSeen - NOW),
      [60],
    )
  })

  await test('absorbing and forgetting a machine', async (t, { store, peer }) => {
    const heir = machine('heir', { keys: ['sku'] })
    await putMachines(store, heir, machine('port', { macs: [mac(1)] }))
    for (const one of [event('port', '1'), event('heir', '2'), event('port', '3', 'syslog')])
      await store.addEvent(one)
    await peer.changeMachines([mac(1), 'sku'], () => ({ put: [{ ...heir, macs: [mac(1)] }], absorb: 'port' }))
    t.strictSame(ids(await store.machines()), ['heir'])
    t.strictSame(ids(await store.machinesNamed([mac(1)])), ['heir'])
    t.strictSame(
      (await store.events('heir')).map((one) => one.machine + one.message),
      ['heir1', 'heir2', 'heir3'],
    )
    t.strictSame(await store.events('port'), [])

    await store.addJobs([job('sku', { pin: 'heir' }), job('sku', { pin: 'other' })])
    await peer.forgetMachine('heir')
    t.strictSame(
      [await store.machines(), await store.machinesNamed(['sku']), await store.events('heir')],
      [[], [], []],
    )
    t.strictSame(
      (await store.jobs('open')).map(({ pin }) => pin),
      [undefined, 'other'],
    )
  })

  await test('queues', async (t, { store, peer }) => {
    const added = await store.addJobs([job('a'), job('b'), job('c', { pin: 'm' }), job('a', { pin: 'm' })])
    t.strictSame(ids(added), [1, 2, 3, 4])
    t.strictSame(await store.addJobs([]), [])
    t.strictSame(await peer.job(2), added[1])
    t.equal(await peer.job(999_999_999_999_999), undefined)
    t.strictSame(ids(await peer.jobs('open', { keys: ['b', 'a'] })), [1, 2, 4])
    t.strictSame(ids(await peer.jobs('open', { keys: ['a'], machine: 'm' })), [1, 3, 4])
    t.strictSame(await peer.jobs('open', { keys: [] }), [])
    t.strictSame(await takeFront(peer, { keys: ['a'] }), [{ ...added[0], state: 'started' }])
    t.strictSame(ids(await store.jobs('open')), [2, 3, 4])
    t.strictSame([ids(await store.jobs('ended')), await store.jobs('ended', { keys: ['b'] })], [[1], []])
    t.equal((await store.changeJob(1, (old) => ({ ...old, state: 'failed' }))).state, 'failed')
    t.strictSame(ids(await peer.jobs('open', { keys: ['a'] })), [1, 4], 'a failure is back in the queue')
    t.equal(await store.changeJob(1, () => undefined), undefined)
    t.equal(await store.changeJob(9, () => t.fail('there is no such job')), undefined)
    const refusal = new Error('not now')
    t.equal(
      await store
        .changeQueue({ keys: ['a'] }, () => {
          throw refusal
        })
        .catch((error) => error),
      refusal,
    )
    t.equal(store.trouble(), undefined, "the caller's refusal is not the store's trouble")
  })

  await test('in a race, each job is numbered once and taken once', async (t, { store, peer }) => {
    const either = (n) => (n % 2 ? store : peer)
    const batches = await Promise.all(
      times(10, (n) => either(n).addJobs(times(4, () => job('a', { pin: 'm' })))),
    )
    const all = times(40, (n) => n + 1)
    t.strictSame(
      batches
        .map(ids)
        .sort(([a], [b]) => a - b)
        .flat(),
      all,
    )
    const taken = await Promise.all(
      times(50, (n) => takeFront(either(n), n % 3 ? { keys: ['a'] } : { keys: [], machine: 'm' })),
    )
    t.strictSame(
      ids(taken.flat()).sort((a, b) => a - b),
      all,
    )
    await Promise.all(times(20, (n) => either(n).changeJob(1, (old) => ({ ...old, tries: old.tries + 1 }))))
    t.equal((await store.job(1)).tries, 20)
  })

  await test('history is heard by all, once and in order', async (t, { store, peer }) => {
    await store.addEvent(event('a', 'offered', 'offer'))
    await peer.addEvent(event('a', 'noted'))
    const [here, there] = [[], []]
    const stop = store.onEvent((one) => one.machine === 'b' && here.push(one))
    peer.onEvent((one) => one.machine === 'b' && there.push(one))
    const long = '😀'.repeat(3000)
    const told = await Promise.all(
      [store, peer].map(async (handle) => {
        const own = []
        for (let n = 0; n < 30; n++) own.push(await handle.addEvent(event('b', n === 0 ? long : String(n))))
        return own
      }),
    )
    const all = told.flat().sort((a, b) => a.seq - b.seq)
    await until('both to hear', () => here.length >= 60 && there.length >= 60)
    t.strictSame([here, there, await store.events('b')], [all, all, all])
    t.strictSame((await store.lastEvents()).get('b'), all.at(-1))
    t.equal((await store.lastEvents()).get('a').message, 'noted')
    t.strictSame(messages([...(await store.lastEvents(['offer', 'lease'])).values()]), ['offered'])
    stop()
    void store.addEvent(event('b', 'unawaited'))
    t.equal((await store.events('b')).at(-1).message, 'unawaited', 'what was told is read back')
    await until('the other to hear', () => there.length === 61)
    t.equal(here.length, 60)
  })

  await test('any text comes back as it went in, after a restart too', async (t, { store, reopen }) => {
    const names = [
      ...AWKWARD,
      ...[0, 1].map(
        (end) => times(3000, (n) => String.fromCharCode(0x4e00 + ((n * 7919) % 20_000))).join('') + end,
      ),
    ]
    const params = JSON.parse('{"zz":1,"a":{"y":null,"b":[1e21,0.1]},"__proto__":2}')
    for (const name of AWKWARD) params[name] = name
    const jobs = await store.addJobs(names.map((name) => job(name, { params })))
    for (const [n, name] of names.entries()) {
      await putMachines(store, machine(`m${n}`, { keys: [name], facts: { serial: name } }))
      await store.claimAddress({ ...lease(n, n), hostname: name }, NOW)
      await store.addEvent(event(`m${n}`, name))
    }
    const again = await reopen()
    for (const [n, name] of names.entries()) {
      t.equal(JSON.stringify(await again.jobs('open', { keys: [name] })), JSON.stringify([jobs[n]]))
      const found = [
        ...(await again.machinesNamed([name])).map(({ facts }) => facts.serial),
        (await again.leaseAt(NET + n)).hostname,
        ...messages(await again.events(`m${n}`)),
      ]
      t.strictSame(found, [name, name, name])
    }
    t.strictSame(ids(await again.addJobs([job('a')])), [names.length + 1])
  })

  const limits = {
    eventsPerMachine: 3,
    events: 5,
    syslogPerMachine: 2,
    syslog: 3,
    endedJobs: 2,
    anonymousMachines: 2,
  }
  await test(
    'the oldest goes first',
    async (t, { store, peer }) => {
      const settles = async (what, read, wanted) => {
        let found
        await until(
          () => `${what}, not ${found}`,
          async () => (found = String(await read())) === String(wanted),
        )
        t.pass(what)
      }
      const history = async () =>
        (await Promise.all(['a', 'b', 'c'].map((id) => store.events(id)))).flatMap(messages)
      const tell = async (id, count, kind = 'note') => {
        for (let n = 0; n < count; n++)
          await (n % 2 ? store : peer).addEvent(event(id, `${id}${kind[0]}${n}`, kind))
      }
      await tell('a', 1, 'syslog')
      await tell('a', 2)
      await tell('b', 9)
      await tell('b', 4, 'syslog')
      await settles('a noisy machine loses only its own', history, 'as0,an0,an1,bn6,bn7,bn8,bs2,bs3')
      await tell('c', 1)
      await settles('all events', history, 'as0,an1,bn6,bn7,bn8,bs2,bs3,cn0')
      await tell('c', 1, 'syslog')
      await settles('all log lines', history, 'an1,bn6,bn7,bn8,bs2,bs3,cn0,cs0')

      await store.addJobs(times(5, () => job('a')))
      for (const id of [5, 4, 2, 3])
        await peer.changeJob(id, (old) => ({
          ...old,
          state: 'done',
          endedAt: NOW + [5, 4, 2, 3].indexOf(id),
        }))
      await settles(
        'ended jobs',
        async () => ids([...(await store.jobs('open')), ...(await store.jobs('ended'))]),
        [1, 2, 3],
      )

      await putMachines(store, machine('named', { keys: ['sku'], lastSeen: 0 }))
      for (const [n, id] of ['a', 'b', 'c', 'd'].entries())
        await putMachines(peer, machine(id, { macs: [mac(n)], lastSeen: NOW + n }))
      await settles('anonymous machines', async () => ids(await store.machines()), ['named', 'c', 'd'])
      t.strictSame([await history(), await store.machinesNamed([mac(0)])], [['cn0', 'cs0'], []])
    },
    limits,
  )

  await test(
    'a flood of made-up machines pushes out no known one, nor its history, nor its lease',
    async (t, { store }) => {
      await putMachines(
        store,
        machine('known', { keys: ['sku'], lastSeen: 0 }),
        machine('leased', { ip: NET, lastSeen: 0 }),
      )
      await store.claimAddress(lease(0, 1), NOW)
      await store.addEvent(event('known', 'booted'))
      await store.addJobs([job('serial30', { pin: 'named30' })])
      for (let n = 0; n < 40; n++) {
        await putMachines(store, machine(`mac${n}`, { lastSeen: NOW + n }))
        await store.addEvent(event(`mac${n}`, 'offered'))
        await putMachines(store, machine(`named${n}`, { keys: [`serial${n}`] }))
      }
      await until(
        'the limits',
        async () => (await store.machines()).length <= 3 + 30 + 1 && (await store.lastEvents()).size <= 10,
      )
      const kept = ids(await store.machines())
      t.strictSame(
        ['known', 'leased', 'named0', 'named30', 'mac39', 'mac0', 'named39'].map((id) => kept.includes(id)),
        [true, true, true, true, true, false, false],
      )
      t.strictSame([messages(await store.events('known')), await store.leases()], [['booted'], [lease(0, 1)]])
    },
    { events: 10, anonymousMachines: 30, namedMachines: 3 },
  )

  await test('in a race, a task is claimed once', async (t, { store, peer }) => {
    for (const name of AWKWARD) {
      const won = await Promise.all([store, peer, peer, store].map((own) => own.claimTask(name)))
      t.equal(won.filter(Boolean).length, 1, JSON.stringify(name))
    }
  })

  await test("a boot's last error is known to all", async (t, { store, peer }) => {
    const ask = (key) => Promise.all([store, peer].map(({ lastErrors }) => lastErrors.get(key)))
    t.strictSame(await ask('boot'), [undefined, undefined])
    await store.lastErrors.set('boot', 'first')
    t.strictSame(await ask('boot'), ['first', 'first'])
    await Promise.all(['second', 'third', 'last'].map((text) => peer.lastErrors.set('boot', text)))
    t.strictSame(await ask('boot'), ['last', 'last'])
    await store.lastErrors.delete('boot')
    t.strictSame(await ask('boot'), [undefined, undefined])
    await Promise.all(AWKWARD.map((text) => store.lastErrors.set(text, text)))
    t.strictSame(await Promise.all(AWKWARD.map((text) => peer.lastErrors.get(text))), AWKWARD)
  })

  await test('backup and restore', async (t, { store, peer }) => {
    await store.addJobs([job('a', { params: { z: '\0', a: 1 } })])
    await putMachines(store, machine('kept', { keys: ['sku'], ip: NET }))
    const old = await store.addEvent(event('kept', 'old'))
    for (const one of [lease(1, 1, 'bound', 10), lease(2, 2, 'bound', 10)]) await store.claimAddress(one, NOW)
    const before = [await store.jobs('open'), await store.machines(), [JSON.parse(JSON.stringify(old))]]
    const dump = await store.dump()

    await takeFront(peer, { keys: ['a'] })
    await peer.addJobs([job('b')])
    await putMachines(peer, machine('later', { keys: ['later'] }))
    await peer.addEvent(event('kept', 'later'))
    for (const one of [lease(2, 3), lease(3, 4, 'offered')]) await peer.claimAddress(one, NOW + 10)
    const heard = []
    peer.onEvent(({ message }) => heard.push(message))
    await restoreBackup(store, Readable.from(backupLines(dump)), makeSite(t), NOW + 20)

    t.strictSame(
      [await peer.jobs('open'), await peer.machinesNamed(['sku', 'later']), await peer.events('kept')],
      before,
    )
    t.strictSame(await peer.leases(), [lease(1, 1, 'bound', 10), lease(2, 3)], 'what is bound now stays')
    t.strictSame(ids(await peer.addJobs([job('c')])), [3], 'job numbers never go back')
    t.ok((await store.addEvent(event('kept', 'new'))).seq > old.seq + 1, 'nor do those of events')
    await until('the new event', () => heard.length > 0)
    t.strictSame(heard, ['new'])
  })
}
