import { isDeepStrictEqual } from 'node:util'
import { formatIpv4, inSubnet, type Cidr, type Ipv4 } from '../net/ipv4.js'
import { formatPlace, type Problems } from './problems.js'

// A machine that has a reservation on several subnets, as on the VLANs of one port, is listed once for each.

export interface HostRow {
  readonly name: string | undefined
  readonly ip: Ipv4
  readonly line: number
}

/** The keys that are the machine's wherever it boots. A later row repeats them or leaves them out. */
const OF_THE_MACHINE = ['cell', 'platform', 'bmc'] as const

type Settings = Readonly<Partial<Record<(typeof OF_THE_MACHINE)[number], unknown>>>

export function contradicts(first: Settings, later: Settings): boolean {
  return OF_THE_MACHINE.some(
    (key) =>
      later[key] !== undefined && !isDeepStrictEqual(JSON.parse(JSON.stringify(later[key])), first[key]),
  )
}

/** Where the site does not state a subnet. */
const USUAL_PREFIX = 24

/** Within one subnet a repeated MAC is a slip, and would send one host's jobs to another. */
export function checkRows(
  file: string,
  rows: readonly HostRow[],
  subnets: readonly Cidr[],
  report: Pick<Problems, 'warn'> & { duplicate(row: HostRow, other: HostRow): void },
): void {
  const seen = new Map<Cidr | number, HostRow>()
  const [first] = rows
  for (const row of rows) {
    const stated = subnets.find((subnet) => inSubnet(subnet, row.ip))
    const key = stated ?? row.ip >>> (32 - USUAL_PREFIX)
    const other = seen.get(key)
    if (other) report.duplicate(row, other)
    else if (
      first &&
      row.name !== first.name &&
      !stated &&
      !subnets.some((subnet) => inSubnet(subnet, first.ip))
    )
      report.warn(
        { file, line: row.line },
        `This is taken to be the machine at ${formatPlace({ file, line: first.line })} on another subnet, so a job for either name runs on it. To confirm that, give the "address" or "subnet" of the network of ${formatIpv4(row.ip)}.`,
      )
    seen.set(key, other ?? row)
  }
}
