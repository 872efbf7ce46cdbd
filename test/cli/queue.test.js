import { join } from 'node:path'
import t from 'tap'
import { jobSite } from '../support/job-site.js'
import { matches } from '../support/match.js'
import { BIN, serve, start, writeFiles, zygote } from '../support/site.js'

t.setTimeout(240_000)
const SITE = { 'cells/burnin/boot.njk': '#!ipxe\n', 'cells/install/boot.njk': '#!ipxe\n' }

t.test('queue add, list, remove and clear', async (t) => {
  const site = await serve(t, SITE)
  const queued = async () =>
    JSON.parse((await site.cli('queue', 'list', '--json')).stdout).map(
      ({ id, machine, cell }) => `${id} ${machine} ${cell}`,
    )
  matches(
    t,
    await site.cli(
      'queue',
      'add',
      'A/1,B2',
      'C3',
      'burnin',
      'serial=007',
      'hours:=4',
      'eq=a=b',
      '--until',
      'done',
    ),
    { code: 0, stdout: /Queued job 3: burnin for C3\b/ },
  )
  t.strictSame((await site.get('/queue/A%2F1')).json, [
    { serial: '007', hours: 4, eq: 'a=b', selected_cell: 'burnin' },
  ])
  matches(t, JSON.parse((await site.cli('queue', 'add', 'B2', 'install', '--json')).stdout), [
    { id: 4, until: 'started' },
  ])
  matches(t, await site.cli('queue', 'add', 'B2,D4', 'instal'), {
    code: 1,
    stderr: /Did you mean "install"\? Nothing was queued/,
  })
  t.match(
    (await site.cli('queue', 'list', 'b2')).stdout,
    /^JOB +MACHINE +CELL +STATE.*\n2 +B2 +burnin +queued .*hours=4.*\n4 +B2 +install /,
  )
  matches(t, await site.cli('queue', 'remove', 'B2'), {
    code: 1,
    stderr: /job 2 \(burnin\), job 4 \(install\)/,
  })
  for (const args of [
    ['remove', 'B2', 'burnin'],
    ['remove', '3'],
    ['clear', 'a/1'],
  ])
    t.equal((await site.cli('queue', ...args)).code, 0)
  t.same(await queued(), ['4 B2 install'])
  matches(t, await site.cli('queue', 'remove', '3'), { code: 1, stderr: /not in any queue/ })
  t.same(
    [(await site.cli('leases')).stdout, (await site.cli('leases', '--json')).stdout],
    ['No address is leased.\n', '[]\n'],
  )
})

t.test("queue wait's exit status says how the jobs ended", async (t) => {
  const site = await jobSite(t)
  for (const [verb, code] of [
    ['done_url', 0],
    ['fail_url', 1],
  ]) {
    await site.add('node-1', 'burnin')
    const wait = start(t, process.execPath, [BIN, 'queue', 'wait', 'node-1', '--server', site.url])
    await wait.waitFor(/queued/)
    const { job } = await site.run()
    await wait.waitFor(/running/)
    await site.post(job[verb], { form: 'message=said' })
    matches(t, await wait.done, { code, stdout: /(done|failed): said/ })
  }
  t.equal((await site.cli('queue', 'wait')).code, 1, 'a queue that is held already')
  await site.cli('queue', 'retry', 'node-1')
  matches(t, await site.cli('queue', 'wait', '--timeout', '100ms'), { code: 1, stderr: /Timed out/ })
  await site.cli('queue', 'clear', 'node-1')
  t.equal((await site.cli('queue', 'wait', 'node-1')).code, 0)
})

t.test('queue import takes CSV, JSON and YAML, all or nothing', async (t) => {
  const site = await jobSite(t)
  const files = {
    'a.csv': 'Rack 4\n\nSerial Number;Cell;Hours\n0012;burnin;4\n0012;install;\n',
    'b.json': JSON.stringify({
      '0012': [{ selected_cell: 'burnin', hours: '4' }, { selected_cell: 'install' }],
    }),
    'c.yml': '- { machine: 0012, cell: burnin, params: { hours: "4" } }\n- { sku: 0012, cell: install }',
  }
  writeFiles(site.dir, {
    ...files,
    'bad.csv': 'machine,cell\nA,install\nB,instal\n',
    'bad.yml': '- { machine: A, cell: install }\n- { machine: B }',
  })
  for (const name of Object.keys(files)) {
    t.equal((await site.cli('queue', 'import', join(site.dir, name))).code, 0)
    t.strictSame(
      (await site.get('/queue')).json,
      { '0012': [{ hours: '4', selected_cell: 'burnin' }, { selected_cell: 'install' }] },
      name,
    )
    await site.get('/queue/0012', { method: 'DELETE' })
  }
  matches(t, await site.cli('queue', 'import', join(site.dir, 'bad.csv')), {
    code: 1,
    stderr: /bad.csv:3: There is no cell "instal". Did you mean "install"/,
  })
  matches(t, await site.cli('queue', 'import', join(site.dir, 'bad.yml')), {
    code: 1,
    stderr: /bad.yml:2: cell is missing/,
  })
  t.same((await site.get('/queue')).json, {})
})

t.test('key@=file takes the value from a file', async (t) => {
  const site = await jobSite(t)
  writeFiles(site.dir, {
    '.ssh/id.pub': 'ssh-ed25519 AAAA me@here\n',
    '.ssh/id': '-----BEGIN OPENSSH PRIVATE KEY-----\n',
    'notepad.txt': Buffer.from('\ufeffone\r\ntwo\r\n', 'utf16le'),
  })
  const add = (...pairs) =>
    zygote(t, ['queue', 'add', 'sn1', 'install', ...pairs, '--json', '--server', site.url], {
      cwd: site.dir,
      env: { HOME: site.dir, SUDO_USER: '' },
    })
  const { stdout } = await add('key@=~/.ssh/id.pub', 'text@=notepad.txt', 'plain=a@=b')
  t.strictSame(JSON.parse(stdout)[0].params, {
    key: 'ssh-ed25519 AAAA me@here',
    text: 'one\ntwo',
    plain: 'a@=b',
  })
  matches(t, await add('ssh_key@=~/.ssh/id'), {
    code: 1,
    stderr: /it is a private key, which must stay here/,
  })
  matches(t, await add('key@=absent.pub'), {
    code: 1,
    stderr: /Cannot read absent.pub for key: there is no such file/,
  })
})
