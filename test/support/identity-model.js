// Plays a random bench against Zygote, and checks each job against the physical machine that it was meant for.
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createCore } from '../../dist/app/core.js'
import { createLogger } from '../../dist/base/log.js'
import { allQueues, namedQueues } from '../../dist/jobs/all-queues.js'
import { assignJob, upgradeJobs } from '../../dist/jobs/corrections.js'
import { entryOf } from '../../dist/jobs/exported.js'
import { whyWaiting } from '../../dist/jobs/waiting.js'
import { readChainQuery } from '../../dist/machines/facts.js'
import { loadSite } from '../../dist/site/site.js'
import { Tables } from '../../dist/store/tables.js'
import {
  ADAPTER,
  alike,
  isOnePiece,
  makeBench,
  namesOf,
  portsOf,
  queryOf,
  randomFrom,
  realUuid,
  sharesNothing,
  uuidOf,
} from './random-bench.js'

export const MODEL_SITE = {
  'cells/wipe/boot.njk': '#!ipxe\n',
  'cells/own/boot.njk': '#!ipxe\n',
  'config/hosts.csv': '',
}

const log = createLogger({ level: 'silent' })
const STEPS = 40
const CLOCK_STEPS = [0, 1000, 20_000, 7_200_000, 40 * 86_400_000, -600_000]

/** As a backup or a restart has it: through JSON. */
async function copyOf(store) {
  const [tables, copy] = [await store.dump(), new Tables()]
  for (const [name, table] of tables.named())
    for (const row of table.all())
      copy
        .named()
        .get(name)
        .put(JSON.parse(JSON.stringify(row)))
  return copy
}

/** `dir` holds MODEL_SITE. Adds to `counts`, and throws with the seed and every step if a rule is broken. */
export async function playBench(seed, dir, store, counts) {
  const random = randomFrom(seed)
  const { chance, pick } = random
  const bench = makeBench(random)
  const steps = []
  const count = (what) => (counts[what] = (counts[what] ?? 0) + 1)
  let [now, nonces, arrivals, site, core, backup] = [1_800_000_000_000, 0, 0]
  let hosts = []
  /** By tag; and the record that each machine last booted as. A restore takes both back. */
  let model = { jobs: [], records: {}, adapterIn: undefined }
  const requests = []

  const others = (machine) => bench.filter((other) => other !== machine)
  const hasTwin = (machine) => others(machine).some((other) => alike(machine, other))
  const isOwn = (name, machine) => !others(machine).some((other) => namesOf(other).includes(name))
  const isLoner = (machine) => sharesNothing(machine, bench) && isOnePiece(machine)
  /** A job that waits for the first machine to bear this name would go to a host that is given it. */
  const isAwaited = (name) =>
    [model, backup?.model].some((own) =>
      own?.jobs.some((job) => job.open && job.name === name && job.meant && hasTwin(bench[job.meant - 1])),
    )
  const openJobs = (machine) =>
    model.jobs
      .filter((job) => job.open && (job.ranOn ?? job.meant) === machine.n)
      .sort((a, b) => a.order - b.order)
  const start = () => (core = createCore({ site: () => site, store, log, clock: () => now }))

  function saveHosts() {
    const rows = hosts.map(({ name, macs, serial = '', uuid = '', cell }) => {
      const fields = Object.entries({ name, serial, uuid, cell }).filter(([, value]) => value)
      return `  - ${JSON.stringify({ ...Object.fromEntries(fields), mac: macs })}\n`
    })
    writeFileSync(join(dir, 'config/zygote.yml'), `hosts:\n${rows.join('')}`)
    site = loadSite({ dir })
    steps.push(`hosts\n${rows.join('')}`)
  }

  function listHost(machine) {
    const isFree = (value) =>
      value && !hosts.some((host) => [host.serial, host.uuid, ...host.macs].includes(value))
    const [serial, uuid] = [machine.serial, realUuid(machine)].map((value) =>
      chance(0.5) && isFree(value) ? value : undefined,
    )
    const withAdapter =
      machine.usesAdapter && isFree(ADAPTER) && (isLoner(machine) || (serial && chance(0.5)))
    const all = [...machine.macs, ...(withAdapter ? [ADAPTER] : [])]
    const macs = chance(0.3) ? [] : isLoner(machine) || chance(0.5) ? all : all.slice(0, 1)
    // A host may be given the name that another machine has as its asset tag.
    const name = chance(0.15) ? `tag-${pick(bench).n}` : `host-${steps.length}-${machine.n}`
    if ((serial || uuid || macs[0]) && !hosts.some((host) => host.name === name) && !isAwaited(name))
      hosts.push({ n: machine.n, name, macs, serial, uuid, cell: chance(0.3) ? 'own' : undefined })
  }

  /** The names that only this machine has, as its owner would know. */
  function namesFor(machine) {
    const host = hosts.find(({ n }) => n === machine.n)
    const isListed = (name) => hosts.some((other) => other.name === name)
    const isFutureHostName = (name) => name.startsWith('tag-') && model.records[machine.n] === undefined
    const facts = namesOf(machine).filter(
      (name) => isOwn(name, machine) && !isListed(name) && !isFutureHostName(name),
    )
    const macs = isLoner(machine) && portsOf(machine).length > 1 ? [] : machine.macs
    if (hasTwin(machine)) return [...facts, ...(host?.macs.includes(ADAPTER) ? [] : macs)]
    const isOwnHost =
      host &&
      (host.macs.some((mac) => mac !== ADAPTER) ||
        [host.serial, host.uuid].some((value) => value && isOwn(value, machine)))
    const isSure = isOwnHost && !(host.macs.includes(ADAPTER) && !isOwn(host.serial, machine))
    const adapter = model.adapterIn === machine.n && portsOf(machine).length === 1 ? [ADAPTER] : []
    const record = model.records[machine.n] ? [model.records[machine.n]] : []
    const usable = host?.macs.includes(ADAPTER) && !isSure ? [] : macs
    return [...facts, ...usable, ...adapter, ...record, ...(isSure ? [host.name, host.name] : [])]
  }

  async function queue() {
    const machine = pick(bench)
    const shared = namesOf(machine).filter((name) => !isOwn(name, machine) && !name.startsWith('tag-'))
    const isShared = shared.length > 0 && chance(0.1)
    const name = pick(isShared ? shared : namesFor(machine))
    if (name === undefined) return
    const job = {
      tag: model.jobs.length,
      name,
      meant: isShared ? undefined : machine.n,
      until: pick(['started', 'done']),
      open: true,
      runs: 0,
    }
    steps.push(`queue ${JSON.stringify(job)}`)
    await core.queues.add([
      { machine: name, cell: 'wipe', params: { tag: job.tag }, until: job.until, attempts: 1000 },
    ])
    model.jobs.push(Object.assign(job, { order: ++arrivals }))
    count('jobs')
  }

  async function boot(
    machine = pick(bench),
    mac = pick(portsOf(machine)),
    outcome = pick(['done', 'done', 'done', 'failed', undefined]),
  ) {
    const query = { ...queryOf(machine, mac), nonce: `n${++nonces}` }
    if (chance(0.7))
      await core.machines.observe({
        mac,
        facts: { platform: 'efi' },
        dhcpUuid: chance(0.7) ? uuidOf(machine, mac) : undefined,
      })
    const { caller, waiting } = await core.boots.start(readChainQuery(query))
    const job = model.jobs[caller.job?.params.tag]
    steps.push(
      `boot ${machine.n} from ${mac} as ${caller.machine.id}: ${job ? `job ${job.tag}, ${outcome}` : caller.boot.selected} ${JSON.stringify(waiting)}`,
    )
    model.records[machine.n] = caller.machine.id
    if (mac === ADAPTER) model.adapterIn = machine.n
    count('boots')
    if (waiting.length > 0) count('boots with a doubt')

    const own = openJobs(machine)
    const held = own.find(({ failed }) => failed)
    if (held && isOnePiece(machine) && !hasTwin(machine))
      assert.equal(caller.boot.selected, undefined, 'a hold lasts until it is lifted')
    if (isLoner(machine) && !held) {
      assert.equal(job?.tag, own[0]?.tag, 'a machine that shares nothing never waits')
      count('boots of machines that share nothing')
    }
    if (!job) return
    assert.ok(
      job.meant === undefined ? namesOf(machine).includes(job.name) : job.meant === machine.n,
      'no job runs on another machine',
    )
    assert.ok(job.open && !job.failed, 'no job runs twice')
    if (job.ranOn !== undefined && !hasTwin(machine))
      assert.equal(job.ranOn, machine.n, 'a job stays with the machine that began it')
    Object.assign(job, { ranOn: machine.n, open: job.until === 'done' })
    count('runs')
    if (outcome === undefined) return
    await core.queues.report(caller.job, { outcome })
    Object.assign(job, { open: outcome === 'failed', failed: outcome === 'failed' })
    requests.push({ query, mac, n: machine.n, job })
  }

  /** Only while that machine still has the adapter, as a browser's reload or a proxy's retry would. */
  async function replay() {
    const { query, mac, n, job } = pick(requests) ?? {}
    if (
      !query ||
      (mac === ADAPTER && model.adapterIn !== n) ||
      !model.jobs.includes(job) ||
      hasTwin(bench[n - 1])
    )
      return
    steps.push(`replay ${query.nonce}`)
    const { caller } = await core.boots.start(readChainQuery(query))
    assert.equal(caller.job?.id, undefined, 'a request that has had its job takes no other')
    model.records[n] = caller.machine.id
  }

  async function lift(verb = pick(['retry', 'skip']), stored = undefined) {
    stored ??= pick((await store.jobs('open')).filter(({ state }) => state === 'failed'))
    if (!stored) return
    steps.push(`${verb} ${stored.params.tag}`)
    const [front] = await core.queues.list(stored.pin)
    const [{ params }] = await core.queues[verb](stored.pin, front.id)
    Object.assign(model.jobs[params.tag], { failed: false, open: verb === 'retry' })
  }

  function editHosts() {
    const [a, b, machine] = [pick(hosts), pick(hosts), pick(bench)]
    const edit = pick(['swap', 'rename', 'drop', 'list', 'list'])
    if (edit === 'swap' && a) [a.name, b.name] = [b.name, a.name]
    if (edit === 'rename' && a) a.name = `renamed-${steps.length}`
    if (edit === 'drop') hosts = hosts.filter((host) => host !== a)
    if (edit === 'list') {
      hosts = hosts.filter(({ n }) => n !== machine.n)
      listHost(machine)
    }
    saveHosts()
  }

  /** An export has no states, so it cannot carry a begun queue. */
  async function exportAndImport() {
    const exported = [...(await namedQueues(core))].flatMap(([name, jobs]) =>
      jobs.map((named) => ({ ...named, name })),
    )
    const modelled = exported.map(({ job }) => model.jobs[job.params.tag])
    if (modelled.some(({ ranOn }) => ranOn)) return
    steps.push(`export ${exported.map(({ name, job }) => `${job.params.tag}:${name}`).join(' ')}`)
    for (const { job } of exported) await core.queues.remove(job.id)
    await core.queues.add(
      exported.map(({ name, job, recipient }) => ({
        machine: name,
        cell: job.cell,
        params: JSON.parse(JSON.stringify(entryOf(job, recipient))),
        until: job.until,
        attempts: job.attempts,
      })),
    )
    for (const job of modelled) job.order = ++arrivals
    count('exports')
  }

  async function backUpOrRestore() {
    steps.push(backup ? 'restore' : 'backup')
    if (!backup) return void (backup = { tables: await copyOf(store), model: structuredClone(model) })
    await store.replace(backup.tables, now)
    ;[model, backup] = [backup.model, undefined]
    count('restores')
  }

  async function restart() {
    steps.push('restart')
    await store.replace(await copyOf(store), now)
    await upgradeJobs(start())
  }

  async function checkNothingLost() {
    const listed = (await allQueues(core)).flat().map(({ params }) => params.tag)
    assert.deepEqual(
      listed.sort((a, b) => a - b),
      model.jobs.filter(({ open }) => open).map(({ tag }) => tag),
      'no job is lost',
    )
  }

  /** Boots everything until nothing more runs. Each job that is left must say why, and run once that is settled. */
  async function drain() {
    const bootAll = async () => {
      for (let before = -1; before !== (before = counts.runs ?? 0) || before === -1;) {
        for (const stored of await store.jobs('open'))
          if (stored.state === 'failed') await lift('skip', stored)
        for (const machine of bench) for (const mac of portsOf(machine)) await boot(machine, mac, 'done')
      }
    }
    await bootAll()
    for (const stored of await store.jobs('open')) {
      const machine = bench.find(({ n }) => n === model.jobs[stored.params.tag].meant)
      if (!machine || hasTwin(machine)) continue
      if (!model.jobs[stored.params.tag].open) continue
      const queue = [await store.job(stored.id), ...(await core.queues.list(stored.pin ?? stored.target))]
      assert.ok(
        queue.some(whyWaiting),
        `job ${stored.params.tag} says why it waits: ${JSON.stringify(stored)}`,
      )
      count('jobs that waited to be settled')
      if (stored.state !== 'queued') continue
      await boot(machine, portsOf(machine)[0], 'done')
      if (!model.jobs[stored.params.tag].open) continue
      steps.push(`assign ${stored.params.tag}`)
      await assignJob(core, stored.id, model.records[machine.n])
      await bootAll()
    }
  }

  const step = () => void steps.push(`clock ${(now += pick(CLOCK_STEPS))}`)
  const actions = [
    ...Array(9).fill(boot),
    ...Array(6).fill(queue),
    lift,
    lift,
    editHosts,
    editHosts,
    replay,
    exportAndImport,
    backUpOrRestore,
    restart,
    step,
    step,
  ]
  try {
    await store.replace(new Tables(), now)
    for (const machine of bench) if (chance(0.5)) listHost(machine)
    saveHosts()
    start()
    for (let taken = 0; taken < STEPS; taken++) await pick(actions)()
    await checkNothingLost()
    await drain()
    await checkNothingLost()
    count('benches')
  } catch (error) {
    error.steps = [...bench.map((machine) => JSON.stringify(machine)), ...steps].join('\n')
    error.message = `Bench ${seed}: ${error.message}`
    throw error
  }
}
