import { Loaders } from '../../boot/loaders.js'
import type { StatusView } from '../../http/admin/api-types.js'
import { listInterfaces, type Interface } from '../../net/interfaces.js'
import { ANY, formatIpv4, LOOPBACK, type Cidr } from '../../net/ipv4.js'
import { loadLibc, type Libc } from '../../net/libc.js'
import type { Link } from '../../net/link.js'
import { sitePaths } from '../../site/paths.js'
import { formatProblem } from '../../site/problems.js'
import { planServer, type Plan, type ServerOptions } from '../../site/server-options.js'
import { readSite, type Site } from '../../site/site.js'
import { diskView, loaderViews } from '../resources.js'
import { checkFetches } from './fetches.js'
import { benchPorts, findings, portsOf, type Finding } from './finding.js'
import { checkFirewall } from './firewall.js'
import { checkForwarding } from './forwarding.js'
import { checkPorts, checkPrivileges, checkWritable } from './host.js'
import { checkJinja } from './jinja.js'
import { checkInterface, judgeRivals, noInterface, probeRivals } from './network.js'
import { checkDisk, checkLoaders, checkPool, checkServedLink } from './running.js'

export interface DoctorTarget {
  /** The flags that `zygote serve` is, or would be, given. */
  readonly options: Pick<ServerOptions, 'dir' | 'state' | 'interface' | 'address' | 'mode' | 'port'>
  /** Where a running server is looked for, given the port that the flags and the site name. */
  readonly find: (port: number) => Promise<Server>
}

export type Server = { readonly url: string } & (
  | { readonly status: StatusView }
  /** With `wanted`, someone said that there is a server, so its absence is a failure. */
  | { readonly absent: string; readonly wanted: boolean }
)

interface Context {
  readonly site: Site
  readonly plan: Plan
  readonly interfaces: readonly Interface[]
  readonly libc: Libc | undefined
}

const ORDER = [
  'server',
  'site',
  'privileges',
  'interface',
  'ports',
  'firewall',
  'dhcp',
  'pool',
  'loaders',
  'disk',
  'tftp',
  'http',
]

/** Examines a running server, or else whether one could run here. Changes nothing, and probes only interfaces that are named. */
export async function examine({ options, find }: DoctorTarget): Promise<Finding[]> {
  const { site, problems } = readSite(sitePaths(options))
  // The store is not opened here, so its variable need not be set.
  const plan = planServer({ ...options, store: '' }, site)
  const around = { site, plan, interfaces: await listInterfaces(), libc: loadLibc() }
  const server = await find(plan.port)
  const found =
    'status' in server
      ? await examineRunning(server.url, server.status, around)
      : [
          server.wanted
            ? findings('server').fail(
                server.absent,
                'Check --server and --token, and that a firewall lets the HTTP port in.',
              )
            : findings('server').warn(
                `No server is running at ${server.url}, so nothing was fetched.`,
                'Start `zygote serve`, then run doctor again.',
              ),
          ...checkSite(site.paths.dir, problems.errors.map(formatProblem)),
          ...(await examineIdle(around)),
        ]
  found.push(...(await checkJinja(site.paths.cells)))
  return found.sort((a, b) => ORDER.indexOf(a.check) - ORDER.indexOf(b.check))
}

function checkSite(dir: string, errors: readonly string[]): Finding[] {
  const { ok, fail } = findings('site')
  if (errors.length === 0) return [ok(`The configuration in ${dir} has no errors.`)]
  return errors.slice(0, 3).map((error) => fail(error, '`zygote check` lists every mistake.'))
}

/** The interface as it is now, if a probe can be sent from it. */
function linkOf(name: string, wanted: Cidr | undefined, { interfaces, libc }: Context): Link | undefined {
  const found = interfaces.find((candidate) => candidate.name === name)
  const cidr = found?.addresses.find(({ address }) => address === wanted?.address) ?? found?.addresses[0]
  return found?.carrier && cidr ? { ...found, libc, cidr } : undefined
}

async function examineIdle(around: Context): Promise<Finding[]> {
  const { site, plan, interfaces, libc } = around
  const { paths, settings } = site
  const present = plan.links.flatMap((wanted) =>
    interfaces.filter(({ name }) => name === wanted.interface).map((found) => ({ wanted, found })),
  )
  const changesLink = present.some(
    ({ wanted: { address }, found }) =>
      !found.up || (address && !found.addresses.some((own) => own.address === address.address)),
  )
  const found = [
    ...checkPrivileges({
      links: plan.links.length,
      changesLink,
      koffi: libc !== undefined,
      fast: settings.boot.fast,
    }),
    ...plan.links.map((wanted) => checkInterface(wanted.interface, wanted.address, interfaces)),
    ...checkLoaders(loaderViews(new Loaders(() => site, Date.now))),
    checkDisk(diskView(paths.state)),
    ...checkWritable(paths.state),
  ]
  if (plan.links.length === 0) found.push(noInterface(interfaces))
  const http = portsOf(plan.port, false, false).filter(({ protocol }) => protocol === 'tcp')
  if (present.length === 0)
    found.push(...(await checkPorts(http, { name: 'loopback', libc: undefined }, LOOPBACK)))

  for (const {
    wanted: { interface: name, address, mode },
    found: own,
  } of present) {
    const ports = portsOf(plan.port, mode !== 'off', settings.syslog)
    const link = linkOf(name, address, around)
    found.push(
      ...(await checkPorts(ports, { name, libc }, link?.cidr.address ?? own.addresses[0]?.address ?? ANY)),
      ...(await checkFirewall(name, ports)),
      link
        ? await probeRivals(link, mode, [])
        : findings('dhcp').skip(
            `Other DHCP servers can be looked for once ${name} has an address and a carrier.`,
          ),
    )
  }
  return found
}

async function examineRunning(url: string, status: StatusView, around: Context): Promise<Finding[]> {
  const { ok, fail } = findings('server')
  const { links, troubles, loaders } = status
  const { hostname } = new URL(url)
  const own = around.interfaces.flatMap(({ addresses }) =>
    addresses.map(({ address }) => formatIpv4(address)),
  )
  const served = links.flatMap(({ address }) => address?.split('/')[0] ?? [])
  // A tunnel can make another host's server answer on loopback.
  const isHere =
    served.length > 0
      ? served.every((address) => own.includes(address))
      : hostname === 'localhost' || own.includes(hostname)

  const found = [
    ok(`Zygote ${status.version} is running at ${url}, with its state in ${status.store}.`),
    ...troubles.map((trouble) => fail(trouble, "The server's log has the details.")),
    ...checkSite(status.site, status.config_errors),
    ...links.flatMap((link) => checkServedLink(link, status)),
    ...status.pools.map(checkPool),
    ...checkLoaders(loaders),
    checkDisk(status.disk),
  ]
  if (links.length === 0)
    found.push(
      noInterface(isHere ? around.interfaces : []),
      ...(await checkFetches({ name: 'loopback', address: null, url }, loaders)),
    )
  if (!isHere)
    found.push(
      findings('firewall').skip(
        "Its rules can be read only on the server's own host, but the fetches below pass through it.",
      ),
    )

  const probes = new Map(
    around.plan.links.flatMap(({ interface: name, address }) => {
      const link = linkOf(name, address, around)
      const { mode = 'auto' } = (isHere ? links.find((one) => one.name === name) : links[0]) ?? {}
      const isServed = isHere && links.some((one) => one.name === name)
      if (!link && !isServed) found.push(checkInterface(name, address, around.interfaces))
      else if (isHere && !isServed)
        found.push(
          findings('interface').warn(
            `The server does not serve ${name}.`,
            `Restart it with --interface ${name}.`,
          ),
        )
      return link ? [[name, probeRivals(link, mode, served)] as const] : []
    }),
  )
  for (const link of links.filter(({ address }) => address !== null)) {
    const { name, mode, rivals, syslog } = link
    if (isHere)
      found.push(
        ...(await checkFirewall(name, [
          ...portsOf(status.port, mode !== 'off', syslog),
          ...benchPorts(link),
        ])),
      )
    if (isHere && link.share) found.push(...(await checkForwarding(name, link.share)))
    // Only in mode full does the server keep looking by itself.
    if (!(isHere && probes.has(name)) && (mode === 'full' || rivals.length > 0))
      found.push(judgeRivals(name, mode, rivals, 'when the server last looked'))
    else if (probes.size === 0)
      found.push(
        findings('dhcp').skip(
          `Another DHCP server must give the addresses on ${name}.`,
          `To look for it, add --interface ${name}.`,
        ),
      )
    found.push(...(await checkFetches(link, loaders)))
  }
  return [...found, ...(await Promise.all(probes.values()))]
}
