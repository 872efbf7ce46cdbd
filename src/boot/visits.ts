import { textOf, type Params } from '../base/params.js'
import { sameSecret } from '../base/token.js'
import { formatIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Boot, Job, Machine } from '../store/records.js'
import type { Store } from '../store/store.js'
import { UNASSIGNED, type Assignment } from './assignment.js'
import { IDENTITY_PARAMS, identityParams } from './identity.js'
import type { Machines } from './machines.js'
import { tokenOwner } from './tokens.js'

/** Who a request is from, and which boot it is part of. */
export interface Visit {
  /** How we know: a secret that we gave it, the address that it has, or only its own word. */
  readonly by: 'token' | 'address' | 'claim'
  readonly ip?: Ipv4 | undefined
  readonly machine?: Machine | undefined
  readonly boot?: Boot | undefined
  readonly job?: Job | undefined
  readonly assignment: Assignment
}

export class Visits {
  constructor(
    private readonly store: Store,
    private readonly machines: Machines,
  ) {}

  async byToken(token: string, ip?: Ipv4): Promise<Visit | undefined> {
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
      assignment: machine ? await this.machines.assignmentOf(machine) : UNASSIGNED,
    }
  }

  /** A machine, with the boot that it is in. */
  async of(machine: Machine, ip: Ipv4 | undefined): Promise<Visit> {
    const current = machine.boot && (await this.byToken(machine.boot.token, ip))
    return {
      ...(current ?? { ip, machine, assignment: await this.machines.assignmentOf(machine) }),
      by: 'address',
    }
  }

  async find(token: string | undefined, ip: Ipv4 | undefined, request: Params): Promise<Visit> {
    const proven = token === undefined ? undefined : await this.byToken(token, ip)
    if (proven) return proven
    const there = ip === undefined ? undefined : await this.machines.at(ip)
    if (there) return this.of(there, ip)
    const name = textOf(request.mac) ?? textOf(request.sku)
    const [machine] = name === undefined ? [] : (await this.machines.resolve(name)).machines
    return {
      by: 'claim',
      ip,
      machine,
      assignment: machine ? await this.machines.assignmentOf(machine) : UNASSIGNED,
    }
  }
}

/** The job whose parameters count. A held or withdrawn one is as if it had never been queued. */
export function liveJob({ job }: Visit): Job | undefined {
  return job && ['running', 'started', 'done'].includes(job.state) ? job : undefined
}

/** A template's `params`. docs/cells.md lists the layers, weakest first. */
export function layerParams(visit: Visit, args: Params, request: Params): Params {
  const { ip, machine, boot, assignment } = visit
  const known = { ...(machine && identityParams(machine)), ...(ip !== undefined && { ip: formatIpv4(ip) }) }
  if (!boot) return { ...known, ...args, ...assignment.args, ...request }

  const job = liveJob(visit)
  const params: Params = { ...known, ...args, ...assignment.args, ...boot.request, ...request }
  // Who the machine is was settled when it booted.
  for (const name of IDENTITY_PARAMS) if (name in boot.request) params[name] = boot.request[name]
  Object.assign(
    params,
    boot.selected !== undefined && { selected_cell: boot.selected },
    job?.params,
    boot.changes,
  )
  for (const name of boot.removed ?? []) Reflect.deleteProperty(params, name)
  return params
}
