import * as z from 'zod'
import { STAGES } from '../../events/kinds.js'

// What the JSON API returns. The TypeScript types and the OpenAPI description both come from here.

const text = z.string()
const maybe = text.nullable()
const time = z.iso.datetime()
const count = z.int().nonnegative()
const powerMethod = z.enum(['redfish', 'ipmi', 'wake-on-lan'])
const flag = z.boolean()
const list = <T extends z.ZodType>(item: T): z.ZodReadonly<z.ZodArray<T>> => z.array(item).readonly()

const level = z.enum(['info', 'warn', 'error'])

const Job = z.object({
  id: count,
  machine: text.describe('The name that it was queued under.'),
  machine_name: text.describe('What its machine is called now, whichever name it was queued under.'),
  machine_id: maybe.describe('The machine that it belongs to. Null until that is known.'),
  waiting: maybe.describe(
    'Why it was kept from a machine that it may be meant for, and the command that settles it.',
  ),
  cell: text,
  params: z.record(text, z.unknown()),
  state: z.enum(['queued', 'running', 'failed', 'started', 'done', 'skipped', 'removed']),
  until: z.enum(['started', 'done']),
  attempts: count,
  tries: count,
  queued_at: time,
  started_at: time.nullable(),
  ended_at: time.nullable(),
  message: maybe,
  result: z.unknown().describe('What the machine reported, or null.'),
  progress: z.object({ percent: count, text }).nullable().describe('How far a job on the worker has come.'),
})

const Lease = z.object({
  ip: text,
  mac: text,
  state: z.enum(['offered', 'bound', 'released', 'declined', 'expired']),
  expires: time,
  name: maybe.describe("The host's name, else the SKU, else the name that the client sent."),
  hostname: maybe.describe('The name that the client sent by DHCP.'),
})

const Identity = z.object({
  id: text,
  name: text.describe("The host's name, else the SKU, else the MAC."),
  sku: maybe,
  macs: list(text).describe('The one that it last booted from comes first.'),
  ip: maybe,
  serial: maybe,
  uuid: maybe,
  asset: maybe,
  manufacturer: maybe,
  product: maybe,
  platform: maybe.describe('bios, efi, rpi, or the platform of a switch.'),
  version: maybe.describe('Of the software that a switch last said it runs.'),
  arch: maybe,
  vendor_class: maybe.describe('DHCP option 60, as last sent.'),
  first_seen: time,
  last_seen: time,
})

const Host = z.object({
  id: text.describe('The first of its MACs, serials and UUID.'),
  name: maybe,
  macs: list(text),
  serials: list(text),
  ip: maybe.describe('The address that is reserved for it.'),
  tags: list(text),
  place: text.describe('The file and line that list it.'),
})

const Hardware = z.object({
  job: count.describe('The job whose result is the whole inventory.'),
  at: time,
  cpu: maybe,
  cores: count.nullable(),
  memory: z
    .number()
    .nullable()
    .describe('In bytes: the sum of the modules, or else what the kernel can use.'),
  disks: text,
  disk_bytes: z.number().describe('Of all its disks together.'),
  firmware: maybe,
})

const Machine = Identity.extend({
  hostname: maybe.describe('The name that it sent by DHCP.'),
  host: Host.nullable().describe('Null if the site does not list it.'),
  tags: list(text),
  hardware: Hardware.nullable().describe('From its latest inventory.'),
  differences: list(
    z.object({ in: z.enum(['memory', 'disks', 'firmware']), has: text, usual: text }),
  ).describe('Where its inventory differs from those of most machines of its model.'),
  stage: z.enum(STAGES).nullable().describe('The last step of its last boot. More stages may be added.'),
  stage_at: time.nullable(),
  stage_message: maybe,
  queue: z.object({
    state: z.enum(['empty', 'queued', 'running', 'held']),
    length: count,
    cell: maybe.describe('The cell of the job at the front.'),
    progress: Job.shape.progress,
    waiting: maybe.describe('Why a job waits that is, or may be, meant for this machine.'),
  }),
  power: powerMethod.describe('How its power is controlled.'),
  shares_serial_with: list(text).describe('The MACs of up to ten other machines that claim the same serial.'),
})

const Event = z.object({
  seq: count.describe('Unique, and rising within a machine.'),
  at: time,
  machine: text.describe("The machine's id."),
  kind: text,
  level,
  message: text.describe('For people. Its wording may change.'),
  data: z
    .record(text, z.unknown())
    .nullable()
    .describe('Its `type`, and the fields of that type. Null if release 0.1 stored it.'),
})

const History = z.object({
  name: text,
  machine: Machine.nullable().describe('Null for a host that has not been seen.'),
  events: list(Event).describe('Oldest first.'),
  waiting: z
    .object({ for: text, since: time, stalled: flag, symptom: text, cause: text })
    .nullable()
    .describe('The step that should come next, and what it usually means if it does not.'),
})

const Explanation = z.object({
  name: text,
  seen: flag,
  host: maybe.describe('Its host entry, with file and line.'),
  rule: maybe.describe('The first rule that matches it.'),
  steps: list(
    z.object({
      stage: text.describe('dhcp, loader, ipxe, choice or cell. More stages may be added.'),
      gets: text,
      why: text,
      trouble: flag.describe('The boot would end here.'),
    }),
  ),
  cell: maybe.describe('What it would run. Null if it would get the menu, or nothing.'),
  job: count.nullable().describe('The job that it would take.'),
  script: maybe.describe('The cell as it would be rendered. Its token opens nothing.'),
  notes: list(text),
})

const Pool = z.object({
  network: text,
  subnet: text,
  range: text,
  size: count.describe('The addresses in the range that may be leased.'),
  leased: count,
  offered: count,
  unusable: count.describe('In quarantine, or in use by a device that has no lease.'),
  free: count,
})

const Link = z.object({
  name: text,
  address: maybe.describe('Null while the interface or its address is gone.'),
  url: maybe.describe('The base URL that its machines are given.'),
  carrier: flag,
  mode: z.enum(['full', 'proxy', 'off']),
  reason: text,
  rivals: list(text).describe('Other DHCP servers that have been seen on it.'),
  ipv6_wait: z
    .enum(['ending', 'off', 'router', 'no-socket'])
    .describe("Whether iPXE's wait for IPv6 is ended."),
  syslog: flag,
  syslog_trouble: maybe,
  dns: flag,
  ntp: flag,
  share: maybe,
  service_troubles: z.array(z.string()),
})

const Loader = z.object({
  target: text,
  name: text,
  size: count.nullable().describe('Null if it is missing or a URL.'),
  remedy: maybe.describe('Null unless it is missing.'),
})

const Status = z.object({
  version: text,
  started_at: time,
  site: text,
  store: text,
  port: count,
  troubles: list(text).describe('What /healthz reports.'),
  config_errors: list(text).describe('Why the files on disk are not the configuration in force.'),
  koffi: flag.describe('Whether the optional package is in use.'),
  disk: z.object({ path: text, free: count, size: count }).nullable(),
  links: list(Link),
  pools: list(Pool),
  loaders: list(Loader),
})

export const SCHEMAS = {
  Job,
  Queued: z.object({ jobs: list(Job), warnings: list(text) }),
  Merged: z.object({ machine: Machine, jobs: list(Job).describe('Its queue.') }),
  Lease,
  Identity,
  Machine,
  Event,
  History,
  Explanation,
  Pool,
  Link,
  Loader,
  Status,
  Host,
  Selection: z.object({
    machines: list(Machine),
    unseen: list(Host).describe('The listed hosts that match, and have not been seen.'),
  }),
  Adopted: z.object({
    host: Host,
    machine: Machine.nullable().describe('Null for a host that has not been seen.'),
    changed: flag.describe('False if it was so already.'),
    warnings: list(text),
  }),
  Names: z.object({
    names: list(text),
    unknown: list(text).describe('Those that no machine or host has yet.'),
    meanings: list(
      z.object({
        name: text,
        machine_id: maybe.describe('Give it to a job, to hold that to this machine.'),
        host_id: maybe.describe('The same, for a host that has not been seen.'),
        macs: list(text),
        machines: count.describe('How many of the machines that have been seen have this name.'),
      }),
    ).describe('One for each machine, however many of its names the list has.'),
  }),
  Output: z.object({ lines: list(text).describe('As many as the history still has, oldest first.') }),
  Cell: z.object({
    symbol: text,
    label: text,
    menu: maybe.describe('The label of the submenu that it is in.'),
    kind: z.enum(['entry', 'submenu', 'built-in']),
    args: z
      .record(text, z.unknown())
      .describe('Its defaults. The values of those that are named as secrets are hidden.'),
    until: z.enum(['started', 'done']),
    missing_files: list(text),
    problem: maybe.describe('Why it cannot boot now, and what to do.'),
  }),
  Preview: z.object({ status: count, text, truncated: flag }),
  Power: z.object({
    machine: text,
    method: powerMethod,
    changed: flag.describe('False if it was in that state already.'),
    message: text,
  }),
  PowerStatus: z.object({
    machine: text,
    method: powerMethod,
    state: z.enum(['on', 'off', 'unknown']).describe('Unknown for a machine that has no BMC.'),
  }),
  Media: z.object({
    name: text,
    kind: z.enum(['iso', 'image']),
    file: text,
    size: count,
    family: text.nullable().describe('The recipe that fits an ISO, or "other".'),
    title: text.nullable(),
    arch: text.nullable(),
    firmware: list(text).nullable(),
    memory: count.nullable().describe('An estimate of the least memory that it starts in, in bytes.'),
    tested: z.boolean().nullable().describe("Whether Zygote's tests boot an ISO of this family."),
    cells: list(text),
    note: text.nullable().describe('What may not work.'),
    problem: text.nullable().describe('Why it cannot be booted now.'),
    converted: z.boolean().nullable(),
    disk_size: count.nullable(),
    sent_size: count.nullable(),
  }),
  Restored: z.object({ leases: count, machines: count, queued: count, previous: text }),
  Error: z.object({
    error: text.describe('What happened, and what to do.'),
    machines: list(text).optional().describe('The ids of the machines that share the name.'),
  }),
}
