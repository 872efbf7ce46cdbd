import { textOf, type Params } from '../base/params.js'
import { sameSecret } from '../base/token.js'
import { tokenOwner } from '../jobs/tokens.js'
import { UNASSIGNED, type Assignment } from '../machines/assignment.js'
import { IDENTITY_PARAMS, identityParams } from '../machines/facts.js'
import { isFromItsPort } from '../machines/identity/claims.js'
import type { Machines } from '../machines/machines.js'
import { formatIpv4, parseIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Boot, Job, Machine } from '../store/records.js'
import type { Store } from '../store/store.js'

/** Who a request is from, and which boot it is part of. */
export interface Caller {
  /** How we know: a secret that we gave it, the address that it has, or only its own word. Or it is a preview. */
  readonly by: 'token' | 'address' | 'claim' | 'administrator'
  readonly ip?: Ipv4 | undefined
  readonly machine?: Machine | undefined
  readonly boot?: Boot | undefined
  readonly job?: Job | undefined
  readonly assignment: Assignment
}

export class Callers {
  constructor(
    private readonly store: Store,
    private readonly machines: Machines,
  ) {}

  async byToken(token: string, ip?: Ipv4): Promise<Caller | undefined> {
    const owner = tokenOwner(token)
    if (!owner) return undefined
    const job = 'job' in owner ? await this.store.job(owner.job) : undefined
    const machine = await this.store.machine('job' in owner ? (job?.machine ?? '') : owner.machine)
    const boot = 'job' in owner ? job?.boot : machine?.boot
    if (!boot || !sameSecret(boot.token, token)) return undefined
    return {
      by: 'token',
      ip,
      machine,
      boot,
      job,
      assignment: machine ? this.machines.assignmentOf(machine) : UNASSIGNED,
    }
  }

  /** A machine, with the boot that it is in. */
  async of(machine: Machine, ip: Ipv4 | undefined): Promise<Caller> {
    const last = machine.boot && (await this.byToken(machine.boot.token, ip))
    // Clones share a record, so its last boot may be that of the other one.
    const current = last?.job && !isFromItsPort(last.job, machine) ? undefined : last
    return {
      ...(current ?? { ip, machine, assignment: this.machines.assignmentOf(machine) }),
      by: 'address',
    }
  }

  /** False if a machine that we have leased to is spoken for from some other address. Anyone can tell /chain a MAC. */
  async isAuthentic({ by, ip, machine, boot }: Caller): Promise<boolean> {
    if (by === 'claim' || !machine) return false
    const leases = (await Promise.all(machine.macs.map((mac) => this.store.leasesOf(mac)))).flat()
    const from = by === 'token' && boot ? parseIpv4(textOf(boot.request.ip) ?? '') : ip
    return leases.every(({ state }) => state !== 'bound') || leases.some((lease) => lease.ip === from)
  }

  async find(token: string | undefined, ip: Ipv4 | undefined, request: Params): Promise<Caller> {
    const proven = token === undefined ? undefined : await this.byToken(token, ip)
    if (proven) return proven
    const there = ip === undefined ? undefined : await this.machines.at(ip)
    if (there) return this.of(there, ip)
    const name = textOf(request.mac) ?? textOf(request.sku)
    const found = name === undefined ? [] : (await this.machines.resolve(name)).machines
    const machine = found.length === 1 ? found[0] : undefined
    return {
      by: 'claim',
      ip,
      machine,
      assignment: machine ? this.machines.assignmentOf(machine) : UNASSIGNED,
    }
  }
}

/** The job whose parameters count. A held or withdrawn one is as if it had never been queued. */
export function liveJob({ job }: Caller): Job | undefined {
  return job && ['running', 'started', 'done'].includes(job.state) ? job : undefined
}

/** What the site, and not the machine itself, has chosen for it. */
export function assignedSymbols(caller: Caller): (string | undefined)[] {
  return [liveJob(caller)?.cell, caller.assignment.cell, textOf(caller.boot?.changes?.selected_cell)]
}

/** Who gave a parameter its value. */
export type Origin = 'site' | 'client' | 'identifier'

export interface LayeredParams {
  readonly params: Params
  readonly origins: ReadonlyMap<string, Origin>
}

/** A template's `params`. docs/cells.md lists the layers, weakest first. With `sealed`, no request overrides an arg. */
export function layerParams(caller: Caller, args: Params, request: Params, sealed: boolean): LayeredParams {
  const { by, ip, machine, boot, assignment } = caller
  const known = { ...(machine && identityParams(machine)), ...(ip !== undefined && { ip: formatIpv4(ip) }) }
  const given = { ...args, ...assignment.args }
  const [values, origins] = [new Map<string, unknown>(), new Map<string, Origin>()]
  const lay = (layer: Params | undefined, origin: Origin): void => {
    for (const [name, value] of Object.entries(layer ?? {})) {
      values.set(name, value)
      // What a preview asks for is the administrator's, but its boot also has what the machine said.
      const isOwn = by === 'administrator' && (Object.hasOwn(request, name) || !Object.hasOwn(known, name))
      origins.set(name, origin === 'client' && isOwn ? 'site' : origin)
    }
  }

  lay(known, 'client')
  lay(given, 'site')
  lay(boot?.request, 'client')
  lay(request, 'client')
  if (!boot && sealed) lay(known, 'client')
  // Who the machine is was settled when it booted.
  for (const name of IDENTITY_PARAMS)
    if (boot && name in boot.request) lay({ [name]: boot.request[name] }, 'client')
  if (sealed) lay(given, 'site')
  if (boot) {
    const job = liveJob(caller)
    const asked = !job && boot.selected === boot.request.selected_cell
    if (boot.selected !== undefined) lay({ selected_cell: boot.selected }, asked ? 'client' : 'site')
    lay(job?.params, 'site')
    lay(boot.changes, 'identifier')
    for (const name of boot.removed ?? []) values.delete(name)
  }
  return { params: Object.fromEntries(values), origins }
}
