import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { parse } from 'csv-parse/sync'
import t from 'tap'
import { callback } from '../../support/history-site.js'
import { matches, phrase } from '../../support/match.js'
import { hostsCsv, rackSite, server, upTo } from '../../support/rack.js'
import { BMC_ACCESS, startBmc } from '../../support/redfish.js'
import { BIN, start, writeFiles, zygote } from '../../support/site.js'

t.setTimeout(240_000)

t.test('a rack is run from the command line', async (t) => {
  const site = await rackSite(t, 40, { 'config/hosts.csv': hostsCsv(39).replace('CN20,rack4', 'CN20,') }, 40)
  const queued = async () => (await site.api('/jobs')).map(({ machine_name }) => machine_name)
  const rack4 = [...upTo(19).map((n) => `node-${n}`), 'spare-1']

  await t.test('a machine is adopted', async (t) => {
    matches(
      t,
      await site.cli('machines', 'set', 'DEL-CN40', 'name=spare-1', 'ip=192.0.2.40', 'tags=rack4,new'),
      {
        code: 0,
        stdout: /^spare-1 \(192.0.2.40; tags rack4, new\) is now listed at config\/hosts.csv:41\./,
      },
    )
    t.match(
      readFileSync(join(site.dir, 'config/hosts.csv'), 'utf8'),
      /^name,serial,tags,Shelf,ip\n.*\nspare-1,CN40,rack4 new,,192.0.2.40\n$/s,
    )
  })

  await t.test('twenty are shown, and queued on only after a yes', async (t) => {
    const add = ['queue', 'add', '--where', 'tag=rack4', 'burnin', 'hours=2']
    matches(t, await site.cli(...add), { code: 1, stdout: /^20 machines match:/, stderr: /Add --yes/ })
    const ask = async (answer, meanwhile) => {
      const line = [process.execPath, BIN, ...add, '--server', site.url].map((word) => `'${word}'`).join(' ')
      const run = start(t, 'script', ['-qec', line, '/dev/null'])
      await run.waitFor(/spare-1 .*Queue burnin hours=2 on these 20 machines\? \[y\/N\] /s)
      await meanwhile?.()
      run.child.stdin.write(answer)
      return (await run.done).code
    }
    t.equal(await ask('\n'), 1)
    t.strictSame(await queued(), [])
    t.equal(await ask('y\n', () => site.set('node-30', { tags: ['rack4'] })), 0)
    t.strictSame(await queued(), rack4, 'one that came to match meanwhile was not shown')
    const cleared = await site.cli('queue', 'clear', '--where', 'cell=burnin', '--yes', '--json')
    t.equal(JSON.parse(cleared.stdout).length, 20)
    matches(t, await site.cli('queue', 'add', '--where', 'tga=rack4', 'burnin', '-y'), {
      code: 1,
      stderr: phrase('Did you mean "tag"?'),
    })
    matches(t, await site.cli('queue', 'add', '--where', 'tag=none', 'burnin'), {
      code: 1,
      stderr: /No machine matches tag=none/,
    })
  })

  await t.test('an inventory is read, and the odd machines are pointed out', async (t) => {
    const { stdout } = await site.cli('machines', 'node-7')
    t.match(
      stdout,
      /^Memory +224 GB, 7 × 32 GB DDR4, 220 GB usable\nDisks +sda 960 GB, MZ7L3960, serial S7sda, SMART passed$/m,
    )
    t.match(stdout, phrase('memory 224 GB, where most have 256 GB'))
    const list = await zygote(t, ['machines', '--sort', 'name', '--server', site.url], {
      env: { COLUMNS: '80' },
    })
    const lines = list.stdout.trimEnd().split('\n')
    t.ok(lines.every((line) => line.length <= 80))
    t.strictSame(
      lines.flatMap((line) => /^(\S+) .* differs: (\w+)$/.exec(line)?.slice(1) ?? []),
      ['node-7', 'memory', 'node-13', 'disks', 'node-21', 'firmware'],
    )
  })

  await t.test('the list is exported, and a formula stays text', async (t) => {
    await site.chain({ ...server(41), product: '=HYPERLINK("x","y")', asset: '@a' })
    const rows = parse((await site.cli('machines', '--csv')).stdout, { columns: true })
    t.equal(rows.length, 41)
    matches(t, rows[0], { name: 'DEL-CN41', product: `'=HYPERLINK("x","y")`, asset: "'@a" })
    matches(
      t,
      rows.find(({ name }) => name === 'node-13'),
      { tags: 'rack4', memory: '256 GB', disks: '960 GB' },
    )
  })

  await t.test('names are not cells, lists are not names, and jobs are under their machine', async (t) => {
    writeFiles(site.dir, { 'cells/node-9/boot.njk': '' })
    for (const second of ['burnin', 'node-9'])
      matches(t, await site.cli('queue', 'add', 'node-1', second, 'install'), {
        code: 2,
        stderr: /is a cell, not a machine/,
      })
    t.match(
      (await site.cli('queue', 'add', 'node-1', 'burnin', 'hours', '2')).stderr,
      /each arg as key=value/,
    )
    matches(t, await site.cli('queue', 'add', 'node-1', 'wipe'), {
      code: 1,
      stderr: /The cells are burnin, inventory, install, rescue, node-9\./,
    })
    t.match(
      (await site.cli('queue', 'add', `127.0.1.1 "node-2"\tCN2\n${server(3).mac}`, 'cn1,node-3', 'burnin'))
        .stdout,
      /^Queued job \d+: burnin for node-1\n/,
    )
    t.strictSame(await queued(), ['node-1', 'node-2', 'node-3'], 'one job, however many names')
  })

  await t.test("a job's output keeps its lines", async (t) => {
    const done = callback((await site.boot(server(1))).cell.text, 'fail')
    await site.post(`/worker/output/${done.split('/').at(-2)}`, { body: '40 memory\npass 1\npass 2\n' })
    const [{ id }] = await site.api('/jobs?machine=node-1')
    t.match(
      (await site.cli('queue', 'list', '--where', 'queue=running')).stdout,
      /\n\d+ +node-1 +burnin +running 1\/3 .* 40% memory\n$/,
    )
    await site.post(done, { json: { message: 'It exited with 1.\npass 1\npass 2' } })
    t.match(
      (await site.cli('queue', 'show', String(id))).stdout,
      /\nOutput:\npass 1\npass 2\n\nMessage:\nIt exited with 1.\n$/,
    )
  })

  await t.test('80 columns keep the address and the order, and twins can be told apart', async (t) => {
    for (const n of [42, 43]) await site.chain({ ...server(n), serial: 'TWIN-WITH-LONG-SERIAL' })
    const narrow = (...args) => zygote(t, [...args, '--server', site.url], { env: { COLUMNS: '80' } })
    matches(t, await narrow('machines', 'list', '--sort', 'memory'), {
      stdout: /^NAME +ADDRESS +MEMORY +STAGE +QUEUE +NOTE\nnode-7 +127\.0\.1\.7 +224 GB/,
      stderr: phrase(`(${server(42).mac}) shares its serial with ${server(43).mac}.`),
    })
    t.match((await narrow('machines', 'show', 'node-7')).stdout, /^Name +node-7$/m)
    for (const n of [42, 43]) await site.get(`/api/machines/${server(n).mac}`, { method: 'DELETE' })
    for (const words of [[], ['queue'], ['queue', 'add'], ['machines', 'set']])
      t.notMatch((await zygote(t, ['help', ...words])).stdout, /^.{81}/m, `help ${words.join(' ')}`)
  })

  await t.test('power is confirmed too, and reaches a host that has not been seen', async (t) => {
    const bmc = await startBmc(t)
    writeFiles(site.dir, {
      'config/zygote.yml': `${BMC_ACCESS}hosts: [{ name: boxed, serial: CN99, tags: new, bmc: { url: "${bmc.url}" } }]`,
    })
    const cycle = ['power', 'cycle', '--where', 'tag=new']
    matches(t, await site.cli(...cycle), { code: 1, stdout: /^boxed .* not seen yet/m, stderr: /Add --yes/ })
    matches(t, await site.cli(...cycle, '--yes'), {
      code: 1,
      stdout: /^boxed: /m,
      stderr: /^zygote: .*spare-1/,
    })
  })

  await t.test('cells, status and help', async (t) => {
    const { stdout } = await site.cli('cells')
    t.match(stdout, /^burnin +Burn in the processor +ok +hours=4 password_hash=\[hidden\]$/m)
    t.match(stdout, /^rescue +- +missing/m)
    matches(t, await site.cli('status'), {
      code: 0,
      stdout: /^Machines +41: .*\nJobs +3: 2 queued, 1 failed\nAttention +node-1$/m,
    })
    matches(t, await zygote(t, ['help', 'queue', 'add']), { code: 0, stdout: /^Usage: zygote queue add / })
  })
})
