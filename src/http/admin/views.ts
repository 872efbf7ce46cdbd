import { whyWaiting } from '../../jobs/waiting.js'
import { findHost } from '../../machines/assignment.js'
import { identifierKeys } from '../../machines/identity/hosts.js'
import { recipientOf } from '../../machines/identity/names.js'
import { formatIpv4 } from '../../net/ipv4.js'
import { hostIdentifiers, type Host } from '../../site/hosts.js'
import { formatPlace } from '../../site/problems.js'
import type { Job, Lease, Machine, MachineEvent } from '../../store/records.js'
import type { EventView, HostView, IdentityView, JobView, LeaseView } from './api-types.js'
import type { AdminServices } from './services.js'

export function isoTime(ms: number): string {
  return new Date(ms).toISOString()
}

/** Each job is under the name that its machine has now. */
export async function jobViews(
  { store, site, eventLog }: AdminServices,
  jobs: readonly Job[],
): Promise<JobView[]> {
  const ids = [...new Set(jobs.flatMap((job) => job.pin ?? job.machine ?? []))]
  const owners = ids.length > 0 ? await store.machinesNamed(ids) : []
  const names = new Map(owners.map((machine) => [machine.id, eventLog.nameOf(machine)]))
  const { hosts } = site()
  return jobs.map((job) => {
    const recipient = recipientOf(job)
    const listed = recipient.by === 'name' ? undefined : hosts.named(identifierKeys(recipient)[0] ?? '')
    return jobView(job, names.get(job.pin ?? job.machine ?? '') ?? listed?.name ?? job.target)
  })
}

export function hostView(host: Host): HostView {
  const { name, mac, serial, ip, tags = [], place } = host
  return {
    id: hostIdentifiers(host)[0] ?? '',
    name: name ?? null,
    macs: mac,
    serials: serial,
    ip: ip === undefined ? null : formatIpv4(ip),
    tags,
    place: formatPlace(place),
  }
}

export function jobView(job: Job, name: string): JobView {
  const { id, target, cell, params, state, until, attempts, tries, startedAt, endedAt } = job
  return {
    id,
    machine: target,
    machine_name: name,
    machine_id: job.pin ?? job.machine ?? null,
    waiting: whyWaiting(job) ?? null,
    cell,
    params,
    state,
    until,
    attempts,
    tries,
    queued_at: isoTime(job.queuedAt),
    started_at: startedAt === undefined ? null : isoTime(startedAt),
    ended_at: endedAt === undefined ? null : isoTime(endedAt),
    message: job.message ?? null,
    result: job.result ?? null,
    progress: job.progress ?? null,
  }
}

export function leaseView(
  { site, clock }: AdminServices,
  { ip, mac, state, expires, hostname }: Lease,
  machine: Machine | undefined,
): LeaseView {
  return {
    ip: formatIpv4(ip),
    mac,
    state: expires <= clock() && state !== 'released' ? 'expired' : state,
    expires: isoTime(expires),
    name: (machine && findHost(site(), machine)?.name) ?? machine?.facts.sku ?? hostname ?? null,
    hostname: hostname ?? null,
  }
}

export function eventView({ seq, at, machine, kind, level, message, data }: MachineEvent): EventView {
  return {
    seq,
    at: isoTime(at),
    machine,
    kind,
    level: level ?? 'info',
    message,
    data: (data as EventView['data'] | undefined) ?? null,
  }
}

export function identityView({ eventLog }: Pick<AdminServices, 'eventLog'>, machine: Machine): IdentityView {
  const { id, facts, macs, ip } = machine
  return {
    id,
    name: eventLog.nameOf(machine),
    sku: facts.sku ?? null,
    macs,
    ip: ip === undefined ? null : formatIpv4(ip),
    serial: facts.serial ?? facts.board_serial ?? null,
    uuid: facts.uuid ?? null,
    asset: facts.asset ?? null,
    manufacturer: facts.manufacturer ?? null,
    product: facts.product ?? null,
    platform: facts.platform ?? null,
    version: facts.version ?? null,
    arch: facts.arch ?? null,
    vendor_class: facts.vendor_class ?? null,
    first_seen: isoTime(machine.firstSeen),
    last_seen: isoTime(machine.lastSeen),
  }
}
