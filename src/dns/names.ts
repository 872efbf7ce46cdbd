import { groupBy } from '../base/group-by.js'
import { isHostName } from '../machines/identity/names.js'
import type { Directory } from '../machines/look-up.js'
import { formatIpv4, parseIpv4, type Ipv4 } from '../net/ipv4.js'
import { nameKey } from '../net/machine-name.js'
import type { Lease } from '../store/records.js'

/** Zygote's own name, unless a listed host has it. */
export const OWN_NAME = 'zygote'

const NAME = /^[a-z0-9_]([a-z0-9_-]{0,62})(\.[a-z0-9_][a-z0-9_-]{0,62})*$/

/** The names of hosts and leases at one moment, in lower case and without the domain. */
export class LocalNames {
  private readonly byAddress: ReadonlyMap<Ipv4, Lease>
  private readonly byMac: ReadonlyMap<string, Lease[]>
  private readonly byClaim: ReadonlyMap<string, Lease[]>

  constructor(
    private readonly directory: Pick<Directory, 'machines' | 'site'>,
    private readonly own: Ipv4,
    leases: readonly Lease[],
    now: number,
  ) {
    const bound = leases.filter(({ state, expires }) => state === 'bound' && expires > now)
    this.byAddress = new Map(bound.map((lease) => [lease.ip, lease]))
    this.byMac = groupBy(bound, ({ mac }) => mac)
    this.byClaim = groupBy(bound, claimOf)
  }

  /** Undefined if there is no such name, and empty for a listed host that has no address now. */
  async addressesOf(name: string): Promise<readonly Ipv4[] | undefined> {
    const { machines, site } = this.directory
    const host = site().hosts.named(nameKey(name))
    if (host && isHostName(nameKey(name), host)) {
      const [machine, other] = (await machines.resolve(name)).machines
      const leased = machine && !other ? this.leasedTo(machine.macs) : []
      return host.ip === undefined || (leased[0] && !leased.includes(host.ip)) ? leased : [host.ip]
    }
    if (name === OWN_NAME) return [this.own]
    const numbered = name.startsWith('ip-') ? parseIpv4(name.slice(3).replaceAll('-', '.')) : undefined
    if (numbered !== undefined) return this.byAddress.has(numbered) ? [numbered] : undefined
    // Of clients that claim one name, the lowest address has it, so that it does not change with each renewal.
    const claims = this.byClaim.get(name)
    return claims && [claims.reduce((a, b) => (a.ip < b.ip ? a : b)).ip]
  }

  /** A name that leads back to this address. */
  async nameOf(ip: Ipv4): Promise<string | undefined> {
    const { machines, site } = this.directory
    const lease = this.byAddress.get(ip)
    const machine = lease && (await machines.at(ip))
    const candidates = [
      site().hosts.reserving(ip)?.name,
      machine && machines.assignmentOf(machine).host?.name,
      OWN_NAME,
      lease && claimOf(lease),
      `ip-${formatIpv4(ip).replaceAll('.', '-')}`,
    ]
    for (const name of candidates.map((candidate = '') => candidate.toLowerCase()))
      if (NAME.test(name) && name.length < 190 && (await this.addressesOf(name))?.includes(ip)) return name
    return undefined
  }

  private leasedTo(macs: readonly string[]): Ipv4[] {
    return macs.flatMap((mac) => this.byMac.get(mac) ?? []).map(({ ip }) => ip)
  }
}

/** Names that would send other clients to this one are not a client's to take (CERT VU#598349). */
const RESERVED: readonly string[] = ['wpad', 'isatap', 'localhost', 'onie-server']

function claimOf({ hostname = '' }: Lease): string {
  const [label = ''] = hostname.toLowerCase().split('.')
  return NAME.test(label) && !RESERVED.includes(label) ? label : ''
}
