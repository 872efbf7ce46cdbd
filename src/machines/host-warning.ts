import type { Host } from '../site/hosts.js'
import type { Site } from '../site/site.js'
import { MOST_PER_NAME, type Store } from '../store/store.js'
import { describeSource } from './assignment.js'
import type { Claimant } from './identity/claims.js'
import { fit, hostsNaming, identifierKeys, identifiersOf, verdicts } from './identity/hosts.js'

export interface HostDoubt {
  readonly sentence: string
  /** A host's cell may erase a disk, so it is kept from a machine that may be another. */
  readonly withholdsCell: boolean
}

/** What to tell someone whose list of hosts nearly fits this machine. */
export async function doubtAboutHost(
  store: Pick<Store, 'machinesNamed'>,
  { hosts }: Site,
  { machine, shown, hosts: [host, second] }: Claimant,
): Promise<HostDoubt | undefined> {
  const named = (own: Host): string => describeSource('host', own)
  if (!host) {
    const [near] = hosts.size > 0 ? hostsNaming(hosts, { ...machine, formerMacs: undefined }) : []
    const hasMac = near?.mac.some((mac) => machine.macs.includes(mac))
    const isUnlistedPort =
      !hasMac && near !== undefined && !verdicts(identifiersOf(near), machine).includes(false)
    const why = isUnlistedPort ? 'its MAC is not listed there' : 'its serial or UUID is another'
    return (
      near && {
        sentence: `This is not ${named(near)}: ${why}. If it is, correct that row.`,
        withholdsCell: false,
      }
    )
  }
  const withholdsCell = host.cell !== undefined
  if (second) return { sentence: `This fits both ${named(host)} and ${named(second)}.`, withholdsCell }
  const listed = identifiersOf(host)
  if (!withholdsCell || fit(listed, shown) === 'certain') return undefined
  // Firmware that has no serial is the host that its MAC says, unless another machine has proved to be that host.
  const others = await store.machinesNamed(identifierKeys(listed), MOST_PER_NAME)
  if (!others.some((other) => other.id !== machine.id && fit(listed, other) === 'certain')) return undefined
  return { sentence: `Another machine has the serial or UUID of ${named(host)}.`, withholdsCell }
}
