import { findHost } from '../boot/assignment.js'
import { formatIpv4 } from '../net/ipv4.js'
import type { Core } from '../site/core.js'
import type { Job, Lease, Machine } from '../store/records.js'
import type { JobView, LeaseView, MachineView } from './api-types.js'

export function isoTime(ms: number): string {
  return new Date(ms).toISOString()
}

export function jobView(job: Job): JobView {
  const { id, target, cell, params, state, until, attempts, tries, startedAt, endedAt } = job
  return {
    id,
    machine: target,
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
  }
}

export function leaseView(
  { site, clock }: Core,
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

export async function machineView({ story, machines }: Core, machine: Machine): Promise<MachineView> {
  const { id, facts, macs, ip } = machine
  return {
    id,
    name: story.nameOf(machine),
    sku: facts.sku ?? null,
    macs,
    ip: ip === undefined ? null : formatIpv4(ip),
    serial: facts.serial ?? facts.board_serial ?? null,
    uuid: facts.uuid ?? null,
    manufacturer: facts.manufacturer ?? null,
    product: facts.product ?? null,
    platform: facts.platform ?? null,
    arch: facts.arch ?? null,
    first_seen: isoTime(machine.firstSeen),
    last_seen: isoTime(machine.lastSeen),
    shares_serial_with: (await machines.twinsOf(machine)).map((twin) => twin.macs[0] ?? twin.id),
  }
}
