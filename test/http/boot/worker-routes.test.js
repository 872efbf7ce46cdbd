import { spawnSync } from 'node:child_process'
import { chmodSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { matches } from '../../support/match.js'
import { makeSite, ROOT, serve, start, until, urlOf, writeFiles, zygote } from '../../support/site.js'

const dir = makeSite(t, {
  'assets/worker/linux': '',
  'assets/worker/initrd': '',
  'cells/own/good.njk': '#!/bin/sh\nls\ntouch left-over\nprogress 50 half\necho "queued: $QUEUED"\n',
  'cells/own/bad.njk': '#!/bin/sh\necho stuck\nexit 3\n',
})
await zygote(t, ['init', dir])
let skipped = 0
const site = await serve(t, dir, { clock: () => Date.now() + skipped })
let machines = 0

/** Queues jobs by serial for a new machine, and boots it. */
async function boot(...queue) {
  const [mac, serial] = [`52:54:00:00:00:0${++machines}`, `SERIAL${machines}`]
  const jobs = queue.map(([cell, params]) => ({ machine: serial, cell, params }))
  await site.post('/api/jobs', { json: { jobs } })
  const url = /zygote_job=(\S+)/.exec((await site.boot({ mac, serial })).cell.text)[1]
  const token = url.split('boot=')[1]
  const list = async () =>
    (await site.get(`/api/jobs?machine=${serial}&ended=true`)).json.sort((a, b) => a.id - b.id)
  return {
    url,
    list,
    states: async () => (await list()).map(({ state, tries }) => `${state} ${tries}`),
    end: (outcome) => site.post(`/job/${token}/${outcome}`),
    say: (body) => site.post(`/worker/output/${token}`, { body }),
    history: async () => (await site.get(`/api/machines/${serial}/history`)).json,
    next: async (nonce) => (await site.post(`/worker/next/${token}?nonce=${nonce}`)).text,
  }
}

t.test('the menu is brief only on the restart after the last job', async (t) => {
  const timeout = async () => {
    const { text } = await site.chain({ mac: `52:54:00:00:00:0${machines}`, serial: `SERIAL${machines}` })
    return /^set menu-timeout (\d+)/m.exec(text)[1]
  }
  await (await boot(['run'])).end('done')
  t.strictSame([await timeout(), await timeout()], ['2000', '30000'])
  await (await boot(['run'])).end('fail')
  t.equal(await timeout(), '30000', 'the reason for a held queue must be read')
})

t.test('a lost reply neither loses a job nor doubles it', async (t) => {
  const { next, end, states } = await boot(['run'], ['wipe'], ['run'])
  t.equal(await next('a'), '', 'not while the first is running')
  await end('done')
  const [first, again] = await Promise.all([next('b'), next('b')])
  t.match(first, /\/worker\/job\/wipe\?/)
  t.equal(again, first)
  t.equal(await next('c'), '', 'an old token takes nothing more')
  t.strictSame(await states(), ['done 1', 'running 1', 'queued 0'])
})

t.test('nothing is taken from a held queue, or if it needs a reboot', async (t) => {
  for (const [outcome, job] of [
    ['fail', ['run']],
    ['done', ['hello']],
    ['done', ['run', { kernel_args: 'nosmt' }]],
  ]) {
    const { next, end, states } = await boot(['run'], job)
    await end(outcome)
    t.equal(await next('a'), '')
    t.equal((await states())[1], 'queued 0')
  }
})

t.test("a job's output has nothing of what ran from the menu while it held the queue", async (t) => {
  const { say, end, list, history } = await boot(['run'])
  await say('\nits own\n')
  await end('fail')
  const menu = await site.chain({ mac: `52:54:00:00:00:0${machines}`, serial: `SERIAL${machines}` })
  const cell = await site.get(urlOf(menu.text, 'run'))
  await site.post(`/worker/output/${/zygote_job=\S*boot=([\w-]+)/.exec(cell.text)[1]}`, {
    body: '\nby hand\n',
  })
  t.ok((await history()).events.some(({ message }) => message === 'by hand'))
  t.strictSame((await site.get(`/api/jobs/${(await list())[0].id}/output`)).json.lines, ['its own'])
})

t.test('wipe erases only if queued or confirmed', async (t) => {
  const { cell, cellUrl } = await site.boot({ mac: '52:54:00:00:01:00', selected_cell: 'wipe' })
  t.match(cell.text, /^choose --default keep [^]*^:confirmed\n[^]*confirmed=yes/m)
  const script = cellUrl.replace('/boot?', '/worker?')
  t.notMatch((await site.get(script)).text, /wipefs/)
  t.match((await site.get(`${script}&confirmed=yes`)).text, /wipefs/)
})

t.test("the worker's shell goes on until a job fails", { skip: !!spawnSync('busybox').error }, async (t) => {
  const scripts = ['own/good', 'own/good', 'own/bad', 'own/good']
  const { url, list } = await boot(...scripts.map((script) => ['run', { script }]))
  const run = makeSite(t)
  for (const name of ['find-disks', 'unmount-disks', 'sync', 'poweroff']) {
    writeFiles(run, { [name]: '#!/bin/sh\n' })
    chmodSync(join(run, name), 0o755)
  }
  const env = { ZYGOTE_RUN: run, TMPDIR: makeSite(t), PATH: `${run}:${process.env.PATH}:${ROOT}/worker/bin` }
  await start(t, 'busybox', ['sh', join(ROOT, 'worker/bin/take-jobs'), url], { env, input: '' }).done
  const done = { state: 'done', message: 'queued: yes' }
  matches(t, await list(), [
    done,
    done,
    { state: 'failed', message: 'own/bad ended with status 3.\nstuck' },
    { state: 'queued' },
  ])
  t.ok(site.log.has(/^50%: half$/) && site.log.has(/^stuck$/))
})

t.test('a machine that is not x86-64 fails the job with the reason', async (t) => {
  await site.post('/api/jobs', { json: { jobs: { machine: 'ARM1', cell: 'inventory' } } })
  const { cell } = await site.boot({
    mac: '52:54:00:00:02:00',
    serial: 'ARM1',
    'ipxe-platform': 'efi',
    'ipxe-arch': 'arm64',
  })
  await fetch(/^imgfetch (\S+) \|\|\nexit 1$/m.exec(cell.text)[1])
  matches(t, (await site.get('/api/jobs?machine=ARM1')).json, [
    { state: 'failed', message: 'The worker is for x86-64, and this machine is arm64.' },
  ])
})

t.test('a worker that falls silent has stalled, and a sign of life puts that off', async (t) => {
  const { say, history } = await boot(['run'])
  for (let minutes = 0; minutes < 6; minutes += 2) {
    await say('\n')
    skipped += 2 * 60_000
    t.notOk((await history()).waiting.stalled)
  }
  skipped += 2 * 60_000
  const stall = await until('the stall', async () =>
    (await history()).events.find(({ kind }) => kind === 'stall'),
  )
  t.strictSame(stall.data, { type: 'stall', step: 'worker' })
})
