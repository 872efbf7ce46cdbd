import t from 'tap'
import { dell, historySite } from '../support/history-site.js'
import { matches, phrase } from '../support/match.js'

const kinds = ({ events }) => events.map(({ kind }) => kind)

t.test('machines lists names, platform, stage and queue', async (t) => {
  const site = await historySite(t, { 'config/zygote.yml': 'hosts: [{ name: bench-2, serial: CN2 }]' })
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

t.test('a name that a script has left empty is refused', async (t) => {
  const site = await historySite(t)
  for (const args of [
    ['machines', ''],
    ['machines', '.'],
    ['queue', 'show', ''],
  ])
    matches(t, await site.cli(...args), { code: 1, stderr: /^zygote: "\.?" is not a name or a number\.\n$/ })
})

t.test('machines that share a serial are told apart', async (t) => {
  const site = await historySite(t)
  for (const n of [1, 2]) await site.chain({ ...dell(n), serial: 'SAME1' })
  await site.queue(dell(2).mac, 'install')
  matches(t, await site.api(`/machines/${dell(1).mac}`), {
    shares_serial_with: [dell(2).mac],
    queue: { length: 0 },
  })
  for (const command of [['history'], ['machines', 'forget']])
    matches(t, await site.cli(...command, 'same1'), {
      code: 1,
      stderr: /shared, so choose by MAC: 52:54:00:00:00:01, 52\b/,
    })
})

t.test('forgetting drops the machine and its history, and keeps its queue', async (t) => {
  const site = await historySite(t)
  for (const n of [1, 2]) await site.chain(dell(n))
  await site.queue('DEL-CN1', 'install')
  const forgot = await site.cli('machines', 'forget', 'cn1,DEL-CN22')
  matches(t, forgot, {
    code: 1,
    stdout: 'Forgot DEL-CN1; its queue of 1 job stays.\n',
    stderr: phrase('Did you mean "DEL-CN2"?'),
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

t.test('queueing for a name never seen warns in three places', async (t) => {
  const site = await historySite(t, { 'config/zygote.yml': 'hosts: [{ name: leaf-1, serial: JPE1 }]' })
  await site.chain(dell(1234))
  const cli = await site.cli('queue', 'add', 'DEL-CN1243', 'install')
  matches(t, cli, {
    code: 0,
    stdout: /^Queued job 1\b/,
    stderr: /^warning: No machine named "DEL-CN1243".*Did you mean "DEL-CN1234"\?/,
  })
  matches(t, site.log.lines.at(-1), { level: 'warn', msg: /Did you mean "DEL-CN1234"/ })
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
