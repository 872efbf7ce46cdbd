import t from 'tap'
import { jobSite, ONE, SITE } from '../support/job-site.js'
import { matches } from '../support/match.js'
import { BIN, makeSite, selectedIn, start } from '../support/site.js'

t.setTimeout(180_000)

t.test("all of a machine's names reach one queue, in order of arrival", async (t) => {
  const site = await jobSite(t)
  const names = [
    'del-sn1',
    '5254.0000.0001',
    'sn1',
    ONE.uuid.toUpperCase(),
    'TAG 9',
    'NODE-1',
    '52-54-00-00-00-01',
  ]
  for (const [n, name] of names.entries()) await site.add(name, 'install', { params: { n } })
  t.equal((await site.run()).params.n, 0)
  t.same(
    Object.entries((await site.get('/queue')).json).map(([name, queue]) => [name, queue.length]),
    [['DEL-SN1', 6]],
  )
  for (const name of names)
    t.equal((await site.get(`/queue/${encodeURIComponent(name)}`)).json.length, 6, name)
  for (let n = 1; n < names.length; n++) t.equal((await site.run()).params.n, n)
  t.equal((await site.boot(ONE)).selected, undefined)
})

t.test('params are layered, and last through the boot', async (t) => {
  const site = await jobSite(t)
  await site.add('sn1', 'burnin', { params: { d: 'job' } })
  const { cellUrl } = await site.boot({ ...ONE, c: 'chain', d: 'chain' })
  const { params, job, machine } = JSON.parse((await site.get(`${cellUrl}&d=request&sku=forged`)).text)
  matches(t, params, {
    a: 'cell',
    b: 'host',
    c: 'chain',
    d: 'job',
    sku: 'DEL-SN1',
    serial: 'SN1',
    selected_cell: 'burnin',
  })
  matches(
    t,
    { job, machine },
    { job: { queued: true, attempt: 1, attempts: 2 }, machine: { name: 'Node-1', sku: 'DEL-SN1' } },
  )
  const onward = (await site.get(cellUrl.replace('burnin/boot', 'install/seed'))).text
  matches(t, JSON.parse((await site.get(onward)).text).params, { x: 'a b', d: 'job', sku: 'DEL-SN1' })
  t.equal(
    JSON.parse((await site.get(cellUrl.replace('burnin', 'install'))).text).job.queued,
    false,
    'another cell was not queued',
  )
  t.equal(
    JSON.parse((await site.get('/cell/burnin/boot?mac=' + ONE.mac)).text).params.d,
    'host',
    "without the token, no job's parameters",
  )
})

t.test('until: done stays first until the machine says so', async (t) => {
  const site = await jobSite(t)
  await site.add('node-1', 'burnin')
  await site.add('node-1', 'install')
  const { job } = await site.run()
  t.same(await site.states(), ['burnin running', 'install queued'])
  t.match(job.done_url, /\/job\/j1-[0-9a-f]{32}\/done$/)
  t.equal((await site.run()).job.done_url, job.done_url, 'the second attempt')
  t.equal(
    (await site.post(job.done_url.replace(/.\/done/, (end) => `${end[0] === '0' ? 1 : 0}/done`))).status,
    404,
  )
  for (const method of ['GET', 'HEAD']) t.equal((await site.get(job.done_url, { method })).status, 405)
  t.same(await site.states(), ['burnin running', 'install queued'])
  t.equal((await site.post(job.done_url, { json: { message: 'ok', result: { errors: 0 } } })).status, 200)
  t.equal((await site.post(job.done_url, { json: { message: 'again' } })).status, 200)
  t.equal((await site.post(job.fail_url)).status, 409, 'the first outcome stands')
  matches(t, (await site.get('/api/jobs/1')).json, {
    state: 'done',
    message: /^ok$/,
    result: { errors: 0 },
    tries: 2,
  })
  t.same(await site.states(), ['install queued'])
})

t.test('a report can be JSON, a form or text', async (t) => {
  const site = await jobSite(t)
  const cases = [
    [{ json: { cpus: 2 } }, null, { cpus: 2 }],
    [{ json: [1] }, null, [1]],
    [{ form: 'message=disk+full' }, 'disk full', null],
    [{ form: 'sda is dead & gone' }, 'sda is dead & gone', null],
    [{ form: '{ not json' }, '{ not json', null],
    [{ body: 'a=b\n', headers: { 'content-type': 'text/plain' } }, 'a=b', null],
  ]
  for (const [body, message, result] of cases) {
    const [{ id }] = (await site.add('node-1', 'burnin')).json.jobs
    await site.post((await site.run()).job.done_url, body)
    const job = (await site.get(`/api/jobs/${id}`)).json
    t.strictSame([job.state, job.message, job.result], ['done', message, result])
  }
})

t.test('every kind of failure holds the queue', async (t) => {
  const failures = {
    'the fail callback': [
      'burnin',
      /^bad DIMM$/,
      async (site) => site.post((await site.run()).job.fail_url, { json: { message: 'bad DIMM' } }),
    ],
    'the same, after it has left the queue': [
      'install',
      null,
      async (site) => site.post((await site.run()).job.fail_url),
    ],
    'a template error': [
      'broken',
      /cells\/broken\/boot.njk:2: params.absent is undefined/,
      (site) => site.boot(ONE),
    ],
    "iPXE's report": [
      'install',
      /error 4c126092/,
      async (site) => site.get(/http\S+errno=/.exec((await site.chain(ONE)).text)[0] + '0x4c126092'),
    ],
    'attempts used up': [
      'burnin',
      /within 2 boots/,
      async (site) => [await site.run(), await site.run(), await site.boot(ONE)],
    ],
    'missing files': ['needy', /assets\/kernel is missing/, (site) => site.boot(ONE)],
  }
  for (const [name, [cell, message, fail]] of Object.entries(failures)) {
    const site = await jobSite(t)
    await site.add('node-1', cell)
    await site.add('node-1', 'reboot')
    await fail(site)
    matches(
      t,
      (await site.get('/api/jobs')).json,
      [{ cell, state: 'failed', message }, { state: 'queued' }],
      name,
    )
    const { script, selected } = await site.boot(ONE)
    t.same([selected, /queue is held/.test(script)], [undefined, true])
    await site.post('/api/queues/node-1/skip')
    t.equal((await site.boot(ONE)).selected, 'reboot')
  }
})

t.test('retry starts afresh, and the earlier run cannot report on it', async (t) => {
  const site = await jobSite(t)
  await site.add('node-1', 'burnin')
  t.equal((await site.post('/api/queues/node-1/retry')).status, 409)
  const { job } = await site.run()
  await site.post(job.fail_url)
  matches(t, await site.cli('queue', 'retry', 'node-1'), { code: 0, stdout: /Will retry job 1\b/ })
  t.equal((await site.run()).job.attempt, 1)
  t.equal((await site.post(job.fail_url)).status, 404)
  t.same(await site.states(), ['burnin running'])
})

t.test('HEAD, a preview and a repeated download use up nothing', async (t) => {
  const site = await jobSite(t)
  for (const cell of ['install', 'broken', 'reboot']) await site.add('node-1', cell)
  const head = await site.chain(ONE, { method: 'HEAD' })
  const preview = await start(t, process.execPath, [BIN, 'render', '--machine', 'node-1', '--dir', site.dir])
    .done
  t.equal(selectedIn(preview.stdout), 'install')
  t.equal((await site.states()).length, 3)
  const [first, ...repeats] = await Promise.all([1, 2, 3].map(() => site.chain({ ...ONE, nonce: 'one' })))
  t.same(
    repeats.map(({ text }) => text),
    [first.text, first.text],
  )
  t.equal(head.headers['content-length'], first.headers['content-length'])
  t.same(await site.states(), ['broken queued', 'reboot queued'])
  const { text } = await site.chain({ ...ONE, nonce: 'two' })
  t.equal((await site.get(/http\S+broken\S+/.exec(text)[0], { method: 'HEAD' })).status, 500)
  await site.get(/http\S+errno=/.exec(text)[0], { method: 'HEAD' })
  t.same(await site.states(), ['reboot queued'])
})

t.test('simultaneous boots take each entry once', async (t) => {
  const site = await jobSite(t)
  await site.post('/queue/bulk', {
    json: { SN1: Array.from({ length: 20 }, (_, n) => ({ selected_cell: 'install', n })) },
  })
  const boots = await Promise.all(Array.from({ length: 30 }, () => site.boot(ONE)))
  t.same(
    boots.flatMap(({ cell }) => (cell ? JSON.parse(cell.text).params.n : [])).sort((a, b) => a - b),
    [...Array(20).keys()],
  )
})

t.test('queues, jobs and tokens outlast a restart', async (t) => {
  const dir = makeSite(t, SITE)
  const before = await jobSite(t, dir)
  await before.add('node-1', 'burnin', { params: { d: 'job' } })
  await before.add('node-1', 'install')
  const { cellUrl, cell } = await before.boot(ONE)
  await before.server.stop()
  const after = await jobSite(t, dir)
  t.equal(JSON.parse((await after.get(cellUrl)).text).params.d, 'job')
  t.equal((await after.post(JSON.parse(cell.text).job.done_url)).status, 200)
  t.equal((await after.boot(ONE)).selected, 'install')
})

t.test('hosts and rules choose a cell after the queue', async (t) => {
  const settings = `
hosts: [{ serial: "0012", cell: install, args: { who: host } }]
rules:
  - { match: { manufacturer: "dell*", product: "R6?0", serial: "00*" }, cell: burnin, args: { who: rule, extra: 1 } }`
  const site = await jobSite(t, { ...SITE, 'config/zygote.yml': settings })
  const dell = (serial, product = 'R640') => ({ manufacturer: 'Dell Inc.', product, serial })
  matches(t, await site.run(dell('0012')), {
    params: { selected_cell: 'install', who: 'host', extra: 1 },
    job: { queued: false },
  })
  matches(t, (await site.run(dell('0013'))).params, { selected_cell: 'burnin', who: 'rule' })
  t.equal((await site.boot(dell('0014', 'R740'))).selected, undefined)
  await site.add('0012', 'reboot')
  t.equal((await site.boot(dell('0012'))).selected, 'reboot')
})
