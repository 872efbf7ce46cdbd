import { packageVersion } from '../base/package-info.js'
import type { Network } from '../dhcp/network.js'
import type { LinkView, PoolView, StatusView } from '../http/admin/api-types.js'
import { isoTime } from '../http/admin/views.js'
import { formatCidr, formatIpv4, formatRange, formatSubnet, ipv4 } from '../net/ipv4.js'
import { formatProblem } from '../site/problems.js'
import type { Lease } from '../store/records.js'
import { diskView, loaderViews } from './resources.js'
import { modeOf, type InspectedLink, type InspectedServer } from './subject.js'

/** In a larger pool, reserved addresses are not worth a walk through it. */
const LARGEST_WALKED = 2 ** 17

export async function statusOf(appliance: InspectedServer, startedAt: number): Promise<StatusView> {
  const { core, links, live, http, libc } = appliance
  const { paths } = core.site()
  return {
    version: packageVersion(),
    started_at: isoTime(startedAt),
    site: paths.dir,
    store: core.store.location,
    port: http.port,
    troubles: appliance.troubles(),
    config_errors: live.errors.map(formatProblem),
    koffi: libc !== undefined,
    disk: diskView(paths.state),
    links: links.map(linkView),
    // This is what is asked for when the store is down, so it must answer then.
    pools: await poolViews(appliance).catch(() => []),
    loaders: loaderViews(core.loaders),
  }
}

export function linkView({ name, serving, urls }: InspectedLink): LinkView {
  const { link, dhcp, syslog, bench } = serving ?? {}
  return {
    name,
    address: link ? formatCidr(link.cidr) : null,
    url: link ? urls(link.cidr.address).url : null,
    carrier: link?.carrier ?? false,
    mode: dhcp?.keeper.state.mode ?? 'off',
    reason:
      dhcp?.keeper.state.reason ?? (serving ? 'as configured' : 'the interface or its address has gone'),
    rivals: [...(dhcp?.keeper.rivals ?? [])].map(formatIpv4),
    ipv6_wait: dhcp?.ipv6.state ?? 'off',
    syslog: typeof syslog === 'object',
    syslog_trouble: typeof syslog === 'string' ? syslog : null,
    dns: bench?.dns ?? false,
    ntp: bench?.ntp ?? false,
    share: bench?.uplink ?? null,
    service_troubles: [...(bench?.troubles ?? [])],
  }
}

/** Of the networks on which we hand out addresses. */
export async function poolViews(server: InspectedServer): Promise<PoolView[]> {
  const { core, networks } = server
  const leasing = networks.all.filter((network) => modeOf(server, network) === 'full')
  const now = core.clock()
  const held = leasing.length > 0 ? (await core.store.leases()).filter(({ expires }) => expires > now) : []
  return leasing.map((network) => poolView(network, held))
}

function poolView({ name, subnet, pool }: Network, held: readonly Lease[]): PoolView {
  const { first, last } = pool.range
  let size = last - first + 1
  if (size <= LARGEST_WALKED)
    for (let ip: number = first; ip <= last; ip++) if (!pool.contains(ipv4(ip))) size--
  const own = held.filter(({ ip }) => pool.contains(ip))
  const count = (state: Lease['state']): number => own.filter((lease) => lease.state === state).length
  const [leased, offered, unusable] = [count('bound'), count('offered'), count('declined') + pool.squatted]
  return {
    network: name,
    subnet: formatSubnet(subnet),
    range: formatRange(pool.range),
    size,
    leased,
    offered,
    unusable,
    free: Math.max(0, size - leased - offered - unusable),
  }
}
