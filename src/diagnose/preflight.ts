import { fileWithin } from '../base/confine.js'
import { messageOf } from '../base/errors.js'
import { decodePath } from '../base/nested-query.js'
import { SECOND } from '../base/time.js'
import { Upstream } from '../download/upstream.js'
import { NO_TOKEN } from '../jobs/tokens.js'
import { UNASSIGNED } from '../machines/assignment.js'
import { inAssets } from '../media/iso-paths.js'
import { inSubnet, parseIpv4 } from '../net/ipv4.js'
import { routeOf } from '../render/scope.js'
import { DEFAULT_DOMAIN } from '../site/networks.js'
import type { Job } from '../store/records.js'
import { locate, type Location } from './location.js'
import { imagineMachine } from './preview.js'
import type { InspectedServer } from './subject.js'

/** A cell's optional template. Each line is a warning, or else a URL that the machine must be able to fetch. */
const CHECK_ACTION = '_check'

/** An import of thousands must not wait for each. Jobs that differ only in their machine are the first to be left out. */
const MOST_CHECKED = 50
const PROBE_MS = 3 * SECOND

/** What can be known beforehand to keep these jobs from working, each with its remedy. Never rejects. */
export async function preflight(server: InspectedServer, jobs: readonly Job[]): Promise<string[]> {
  const { site, cells } = server.core
  const checkable = jobs.filter(({ cell }) =>
    cells.has(site().catalogue.entry(cell)?.folder ?? '', CHECK_ACTION),
  )
  const distinct = new Map(checkable.toReversed().map((job) => [JSON.stringify([job.cell, job.params]), job]))
  const chosen = [...new Set([...distinct.values(), ...checkable])]
    .slice(0, MOST_CHECKED)
    .sort((a, b) => a.id - b.id)
  const probes = new Map<string, Promise<string | undefined>>()
  const found = await Promise.all(
    chosen.map((job) => problemsOf(server, job, probes).catch((error: unknown) => [messageOf(error)])),
  )
  const jobsBy = new Map<string, Job[]>()
  for (const [at, job] of chosen.entries())
    for (const problem of found[at] ?? []) jobsBy.set(problem, [...(jobsBy.get(problem) ?? []), job])
  return [...jobsBy].map(([problem, [job, ...others]]) => {
    const more = others.length > 0 ? ` and ${others.length} more` : ''
    return `Job ${job?.id ?? ''} (${job?.cell ?? ''})${more} will fail as things are. ${problem}`
  })
}

async function problemsOf(
  server: InspectedServer,
  job: Job,
  probes: Map<string, Promise<string | undefined>>,
): Promise<string[]> {
  const { core } = server
  const entry = core.site().catalogue.entry(job.cell)
  // Queueing has already said why an ISO cannot be read.
  if (!entry || entry.iso?.problem !== undefined) return []
  const machine = await imagineMachine(core, job.pin ?? job.target).catch(() => undefined)
  const assignment = machine ? core.machines.assignmentOf(machine) : UNASSIGNED
  const where = locate(server, { machine, host: assignment.host })
  const boot = { token: NO_TOKEN, at: core.clock(), request: {}, selected: job.cell }
  const { body } = await core.cells.render({
    folder: entry.folder,
    action: CHECK_ACTION,
    request: routeOf(entry),
    caller: { by: 'administrator', machine, assignment, boot, job: { ...job, state: 'running' } },
    url: where.url,
  })
  const lines = body
    .toString()
    .split('\n')
    .flatMap((line) => line.trim() || [])
  const problems = lines.map((line) => {
    if (!/^(https?|ftp):\/\/\S+$/.test(line) || !URL.canParse(line)) return Promise.resolve(line)
    if (!line.startsWith(`${where.url}/`)) return Promise.resolve(outOfReach(new URL(line), where))
    const probe = probes.get(line) ?? notServed(server, line.slice(where.url.length), where)
    probes.set(line, probe)
    return probe
  })
  return (await Promise.all(problems)).filter((problem) => problem !== undefined)
}

/** Only where Zygote gives the leases does it know what a machine can reach. */
function outOfReach({ hostname }: URL, { network, serving }: Location): string | undefined {
  if (!network || network.relayed || serving?.dhcp?.keeper.state.mode !== 'full') return undefined
  const { router, dns, domain = DEFAULT_DOMAIN, options } = network.settings()
  const address = parseIpv4(hostname)
  if (address !== undefined && inSubnet(network.subnet, address)) return undefined
  const { forwardsNames, uplink } = serving.bench
  const hasRoute = router !== undefined || options.has(3) || uplink !== undefined
  const isOurs = dns === undefined && !options.has(6)
  if (isOurs && (!hostname.includes('.') || hostname.endsWith(`.${domain}`))) return undefined
  const hasNames = isOurs ? forwardsNames : options.has(6) || Boolean(dns?.length)
  // A resolver of the site's own may know the name to be on this link.
  if (address === undefined ? hasNames && (hasRoute || !isOurs) : hasRoute) return undefined
  const lack = address === undefined && !hasNames && (hasRoute || !isOurs) ? 'DNS server' : 'router'
  return `Machines on ${network.name} cannot reach ${hostname}, because they are given no ${lack}. List it under "upstreams" in config/zygote.yml with "public: true", and name that upstream instead, or serve with --share.`
}

async function notServed(
  { core, images }: InspectedServer,
  path: string,
  { serving }: Location,
): Promise<string | undefined> {
  const { paths, settings } = core.site()
  const [, route, name = '', rest = ''] = /^\/(assets|cell|images|upstream)\/([^/]*)(.*)$/.exec(path) ?? []
  if (route === 'assets') {
    const file = decodePath((name + rest).replace(/\?.*/, ''))
    // An ISO is not opened to look for a file in it.
    return fileWithin(paths.assets, file) || inAssets(core.site(), file)
      ? undefined
      : `There is no file assets/${file}.`
  }
  if (route === 'cell') {
    const [action = ''] = rest.slice(1).split('?')
    return core.cells.has(name, action || 'boot')
      ? undefined
      : `There is no template cells/${name}/${action}.`
  }
  // Asking also starts the conversion, which is then done by the time that the machine is up.
  if (route === 'images')
    return images?.prepare(decodeURIComponent(name), PROBE_MS).then(() => undefined, messageOf)
  if (route === undefined) return undefined
  const upstream = Object.hasOwn(settings.upstreams, name) ? settings.upstreams[name] : undefined
  if (!upstream?.public)
    return `There is no public upstream "${name}". Add it to "upstreams" in config/zygote.yml.`
  // With no link served, no machine is about to ask.
  if (!serving) return undefined
  const remedy = `Unless all that it needs is cached, connect this host or change that upstream's url in config/zygote.yml.`
  try {
    const answer = await new Upstream(name, { ...upstream, timeout: PROBE_MS }).fetch(rest, {
      method: 'HEAD',
    })
    return [401, 403, 404].includes(answer.status)
      ? `Upstream "${name}" answered ${answer.status} for ${rest}. Check its url.`
      : undefined
  } catch (error) {
    return `${messageOf(error)} ${remedy}`
  }
}
