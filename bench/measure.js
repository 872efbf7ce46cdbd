// Runs contenders in turn, several times, and prints medians and ratios.
import { readFileSync } from 'node:fs'
import { Node } from '../test/support/node.js'
import { makeSite } from '../test/support/site.js'

export const RUNS = Number(process.env.RUNS ?? 3)
export const SERVER = '198.18.0.1'
export const CLIENT = '198.18.0.2'

const openScopes = new Set()

/** Runs `work`, then undoes all that it set up, newest first. */
export async function scoped(work) {
  const undo = []
  const close = async () => {
    while (undo.length > 0) await undo.pop()()
    openScopes.delete(close)
  }
  openScopes.add(close)
  try {
    return await work({ teardown: (step) => undo.push(step) })
  } finally {
    await close()
  }
}

export async function closeAll() {
  for (const close of [...openScopes].reverse()) await close()
}

export function percentile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))]
}

export const median = (values) => percentile(values, 0.5)
export const show = (value) => Number(value.toPrecision(3)).toLocaleString('en')

/** Each contender is a function from a scope to a number. Returns the medians by name. */
export async function compare(title, unit, contenders) {
  const samples = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]))
  for (let run = 0; run < RUNS; run++) {
    for (const [name, measure] of Object.entries(contenders)) {
      samples[name].push(await scoped(measure))
      if (process.env.VERBOSE) console.log(`  ${name}: ${show(samples[name].at(-1))} ${unit}`)
    }
  }
  console.log(`\n${title}`)
  for (const [name, values] of Object.entries(samples)) {
    console.log(
      `  ${name.padEnd(34)} ${show(median(values)).padStart(8)} ${unit}  (${values.map(show).join('; ')})`,
    )
  }
  return Object.fromEntries(Object.entries(samples).map(([name, values]) => [name, median(values)]))
}

/** Prints a figure, and whether it keeps to `least` or `most`. */
export function verdict(what, value, { least, most, unit = '' } = {}) {
  const target =
    least === undefined
      ? most !== undefined && [`at most ${most}`, value <= most]
      : [`at least ${least}`, value >= least]
  console.log(
    `  => ${what}: ${show(value)}${unit}${target ? ` (target ${target[0]}: ${target[1] ? 'met' : 'MISSED'})` : ''}`,
  )
}

export async function seconds(work) {
  const began = performance.now()
  await work()
  return (performance.now() - began) / 1000
}

/** A server and a client on the two ends of a veth pair. */
export function pair(scope) {
  const [server, client] = [new Node(scope), new Node(scope)]
  server.ip(`link add eth0 type veth peer name eth0 netns ${client.name}`)
  for (const [node, address] of [
    [server, SERVER],
    [client, CLIENT],
  ])
    node.ip(`address add ${address}/15 dev eth0`, 'link set eth0 up')
  return { server, client }
}

/** Zygote with its defaults: history, probing and logging are on. The log goes to a file, as each peer's does. */
export async function zygote(scope, node, files = {}, { name = 'eth0', mode = 'full', env } = {}) {
  const dir = typeof files === 'string' ? files : makeSite(scope, files)
  const flags = (process.env.BENCH_NODE_FLAGS ?? '').split(' ').filter(Boolean)
  const command = [
    process.execPath,
    ...flags,
    new URL('../bin/zygote.js', import.meta.url).pathname,
    'serve',
    '--dir',
    dir,
    '-i',
    name,
    '--mode',
    mode,
  ]
  const server = node.start('sh', ['-c', 'exec "$@" 2>>"$0/log"', dir, ...command], {
    env: { ZYGOTE_TOKEN: 'bench', ...env },
  })
  scope.teardown(() => server.stop())
  await server.waitFor(/^ {2}Logs /m)
  const megabytes = (field = 'VmRSS') =>
    (Number(
      new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${server.child.pid}/status`, 'utf8'))[1],
    ) *
      1024) /
    1e6
  return Object.assign(server, { dir, megabytes })
}

export async function succeed(running) {
  const run = await running
  if (run.code !== 0) throw new Error(`A benchmark's client failed:\n${run.output.slice(-2000)}`)
  return run.stdout
}
