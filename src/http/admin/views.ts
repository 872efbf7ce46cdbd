import { whyWaiting } from '../../jobs/waiting.js'
import { findHost } from '../../machines/assignment.js'
import { formatIpv4 } from '../../net/ipv4.js'
import type { Job, Lease, Machine, MachineEvent } from '../../store/records.js'
import type { EventView, IdentityView, JobView, LeaseView } from './api-types.js'
import type { AdminServices } from './services.js'

export function isoTime(ms: number): string {
  return new Date(ms).toISOString()
}

export function jobView(job: Job): JobView {
  const { id, target, cell, params, state, until, attempts, tries, startedAt, endedAt } = job
  return {
    id,
    machine: target,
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
