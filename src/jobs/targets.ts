import { describeSource } from '../machines/assignment.js'
import type { Named } from '../machines/identity/names.js'
import type { Directory } from '../machines/look-up.js'
import { parseIpv4 } from '../net/ipv4.js'
import { nameKey } from '../net/machine-name.js'
import { hostIdentifiers } from '../site/hosts.js'
import type { JobRequest } from '../site/queue-file.js'

type Target = Pick<JobRequest, 'machine' | 'machine_id' | 'host_id'>

/** The same for the requests that are for one machine. */
export function targetKey({ machine, machine_id = '', host_id = '' }: Target): string {
  return [machine, machine_id, host_id].join('\0')
}

/** Whom a request is for, or why it is for nobody. An id is that of what someone was shown, and holds whatever the name means by now. */
export async function resolveTarget(
  { machines, store, site }: Directory,
  { machine: name, machine_id, host_id }: Target,
): Promise<Named | string> {
  if (machine_id !== undefined) {
    const machine = await store.machine(machine_id)
    return machine ? machines.exactly(machine) : `${name} has been merged or forgotten since it was selected.`
  }
  const named = await machines.find(name)
  if (host_id !== undefined) {
    const isSame = named.host && hostIdentifiers(named.host).includes(nameKey(host_id))
    return isSame && named.machines.length < 2 ? named : `The host ${name} has changed since it was selected.`
  }
  const ip = parseIpv4(name)
  // A site's own identifier may name machines as it likes.
  if (ip === undefined || named.machines.length > 0 || named.host || site().identifier) return named
  const host = site().hosts.reserving(ip)
  const hint = host
    ? `It is reserved for ${describeSource('host', host)}, so name that.`
    : 'Name it by its MAC or serial.'
  return `No machine has the address ${name} now. ${hint}`
}
