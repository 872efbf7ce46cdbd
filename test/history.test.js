import t from 'tap'
import { BIN, start, until } from './support/site.js'
import { dell, storySite } from './support/story.js'

const kinds = ({ events }) => events.map(({ kind }) => kind)

t.test('machines lists names, platform, stage and queue', async (t) => {
  const site = await storySite(t, { 'config/zygote.yml': 'hosts: [{ name: bench-2, serial: CN2 }]' })
  await site.queue('cn3', 'install')
  await site.burn(dell(1), 'fail')
  await site.chain(dell(2))
  await site.boot(dell(3))
  for (const name of ['DEL-CN1', 'bench-2', dell(2).mac]) await site.queue(name, 'install')

  const { stdout } = await site.cli('machines')
  t.match(stdout, /^NAME +SKU +MAC +ADDRESS +PLATFORM +STAGE +SEEN +QUEUE$/m)
  t.match(
    stdout,
    /^DEL-CN1 +DEL-CN1 +52:54:00:00:00:01 +127\.0\.0\.1 +efi x86_64 +failed +.* held: burnin \+1$/m,
  )
  t.match(stdout, /^bench-2 +DEL-CN2 .* menu .* queued: install \+1$/m, 'queueing leaves the stage as it was')
  t.match(stdout, /^DEL-CN3 .* cell .* -$/m)

  const all = await site.api('/machines')
  t.same(
    await site.api(`/machines?ids=${all.map(({ id }) => id).join()},gone`),
    all,
    'a few are read to the same effect as all',
  )
})

t.test('machines that share a serial are told apart', async (t) => {
  const site = await storySite(t)
  for (const n of [1, 2]) await site.chain({ ...dell(n), serial: 'SAME1' })
  await site.queue(dell(2).mac, 'install')
  t.match(await site.api(`/machines/${dell(1).mac}`), {
    shares_serial_with: [dell(2).mac],
    queue: { length: 0 },
  })
  for (const command of [['history'], ['machines', 'forget']])
    t.match(await site.cli(...command, 'same1'), {
      code: 1,
      stderr: /shared, so choose by MAC: 52:54:00:00:00:01, 52/,
    })
})

t.test('forgetting drops the machine and its history, and keeps its queue', async (t) => {
  const site = await storySite(t)
  for (const n of [1, 2]) await site.chain(dell(n))
  await site.queue('DEL-CN1', 'install')
  const forgot = await site.cli('machines', 'forget', 'cn1,DEL-CN22')
  t.match(forgot, {
    code: 1,
    stdout: 'Forgot DEL-CN1; its queue of 1 job stays.',
    stderr: 'Did you mean "DEL-CN2"?',
  })
  t.equal((await site.get('/api/machines/cn1/history')).status, 404)
  t.equal((await site.boot(dell(1))).selected, 'install')
  t.same(kinds(await site.api('/machines/cn1/history')), ['started', 'cell'])

  site.skip(-2 * 3600_000)
  await site.chain(dell(3))
  t.equal((await site.cli('machines', 'forget', '--unseen-for', '1h')).stdout, 'Forgot 1 machine.\n')
  t.same((await site.api('/machines')).map(({ name }) => name).sort(), ['DEL-CN1', 'DEL-CN2'])
  t.equal((await site.cli('machines', 'forget')).code, 2)
})

t.test('history tells a job with its reasons and durations, and survives a restart', async (t) => {
  const site = await storySite(t)
  await site.chain(dell(1))
  site.skip(3600_000)
  await site.burn(dell(1), 'fail', { message: 'DIMM \x1b[2Ja3' })
  await site.server.stop()

  const again = await storySite(t, site.dir)
  const { stdout } = await again.cli('history', '5254.0000.0001')
  t.match(stdout, /^DEL-CN1 {2}52:54:00:00:00:01 .* efi x86_64$/m)
  t.match(stdout, /menu +Showed the menu: the queue is empty.*\n\n.*, 60 min later\n/)
  t.match(stdout, /\d\d:\d\d:\d\d +\+[\d.]+ m?s {2}started +Started job 1 \(burnin\), attempt 1 of 3\n/)
  t.match(stdout, /failed +Failed job 1 \(burnin\): DIMM {2}\[2Ja3.*\n\nIts queue is held: burnin\n$/)
  t.match(JSON.parse((await again.cli('history', 'cn1', '--json')).stdout).at(-1), {
    kind: 'failed',
    level: 'error',
  })
})

t.test('--follow waits for a machine, outlasts a restart, and repeats nothing', async (t) => {
  const site = await storySite(t)
  const follower = start(t, process.execPath, [
    BIN,
    'history',
    'DEL-CN1',
    '--follow',
    '--json',
    '--server',
    site.url,
  ])
  await follower.waitFor(/has been seen\. Waiting for it/)
  await site.chain(dell(1))
  await follower.waitFor(/Showed the menu/)
  const { port } = site.server
  await site.server.stop()
  await follower.waitFor(/Still following/)
  await (await storySite(t, site.dir, { port })).burn(dell(1), 'done')
  await follower.waitFor(/Finished job 1.*\n/)
  t.same(
    kinds({
      events: follower.stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    }),
    ['menu', 'queued', 'started', 'cell', 'done'],
  )
})

t.test('a boot that stalls says so once, also across a restart', async (t) => {
  const site = await storySite(t)
  for (const [n, cell] of [
    [1, 'install'],
    [2, 'exit'],
    [3, 'install'],
  ])
    await site.queue(`CN${n}`, cell)
  for (const n of [2, 4, 1]) await site.chain(dell(n))
  await site.boot(dell(3))
  t.match((await site.cli('history', 'cn1')).stdout, /Waiting for it to fetch its cell\. If it stops here/)
  await site.server.stop()

  const again = await storySite(t, site.dir)
  again.skip(31_000)
  t.match(await again.api('/machines/cn1/history'), { waiting: { stalled: true } })
  await until('the stall', () => again.log.has(/^Stalled/))
  const { stdout } = await again.cli('history', 'cn1')
  t.same(stdout.match(/Stalled: [^.]+/g), ['Stalled: it was sent to a cell but never fetched it'])
  t.same(
    Object.fromEntries((await again.api('/machines')).map(({ serial, stage }) => [serial, stage])),
    { CN1: 'stalled', CN2: 'job', CN3: 'cell', CN4: 'menu' },
    'a local boot, a running cell and a menu owe nothing',
  )
})

t.test('queueing for a name never seen warns in three places', async (t) => {
  const site = await storySite(t, { 'config/zygote.yml': 'hosts: [{ name: leaf-1, serial: JPE1 }]' })
  await site.chain(dell(1234))
  const cli = await site.cli('queue', 'add', 'DEL-CN1243', 'install')
  t.match(cli, {
    code: 0,
    stdout: /^Queued job 1/,
    stderr: /^warning: No machine named "DEL-CN1243".*Did you mean "DEL-CN1234"\?/,
  })
  t.match(site.log.lines.at(-1), { level: 'warn', msg: /Did you mean "DEL-CN1234"/ })
  t.match(
    (await site.post('/queue/DELL-CN1234/install')).headers['zygote-warning'],
    /Did you mean "DEL-CN1234"/,
  )

  const warning = async (name) => (await site.queue(name, 'install')).headers['zygote-warning']
  t.match(await warning('Supermicro-S99.88'), /As a SKU it would be "SPM-S9988"/)
  t.match(await warning('52-54-00-00-04-D3'), /Did you mean "52:54:00:00:04:d2"/)
  t.match(await warning('laef-1'), /Did you mean "leaf-1"/)
  for (const name of ['del-cn1234', 'LEAF-1']) t.equal(await warning(name), undefined)
})

t.test('explain names what decides, agrees with the boot, and changes nothing', async (t) => {
  const site = await storySite(t, {
    'config/zygote.yml': `
hosts: [{ name: bench-1, serial: CN1, cell: burnin }]
rules: [{ match: { serial: CN2 }, cell: install }, { match: { serial: CN3 }, cell: broken }]`,
    'cells/broken/boot.njk': '#!ipxe\n{{ params.absent }}',
  })
  for (const n of [1, 2, 3, 4, 5]) await site.chain(dell(n))
  await site.burn(dell(4), 'fail')
  await site.queue('CN5', 'install', { params: { release: 'next' } })
  const backup = async () => (await site.get('/api/backup')).text
  const before = await backup()

  const chain = async (name) => (await site.api(`/machines/${name}/explain`)).steps.slice(1)
  t.match(await chain('bench-1'), [
    { gets: 'burnin', why: 'set by host bench-1 at config/zygote.yml:2' },
    { trouble: false },
  ])
  t.match(await chain('CN2'), [{ gets: 'install', why: 'set by the rule at config/zygote.yml:3' }])
  t.match(await chain('CN3'), [{ gets: 'broken' }, { trouble: true, why: /cells\/broken\/boot.njk:2/ }])
  t.match(
    (await site.cli('explain', 'CN4')).stdout,
    /choice +the menu\n +the queue is held[^]*note: The queue is held because job 1/,
  )
  t.match(
    (await site.cli('explain', 'CN5', '--script')).stdout,
    /choice +install\n +job 2 \(install\)[^]*Installing DEL-CN5 next/,
  )
  t.match(await site.api('/machines/52:54:00:99:99:99/explain'), {
    seen: false,
    cell: null,
    notes: [/UEFI on x86-64 is assumed/],
  })
  t.match(await site.cli('explain', 'bench-2'), { code: 1, stderr: /Did you mean "bench-1"/ })
  const { script } = await site.api('/machines/CN5/explain')
  t.equal(await backup(), before)
  t.equal((await site.boot(dell(5))).cell.text, script)
})
