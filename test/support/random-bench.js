// Benches of physical machines that share serials, UUIDs, asset tags and adapters, made from a seed.
// Nothing here comes from the code under test.

/** Mulberry32. */
export function randomFrom(seed) {
  const next = () => {
    let t = (seed = (seed + 0x6d2b79f5) | 0)
    t = Math.imul(t ^ (t >>> 15), t | 1)
    t ^= t + Math.imul(t ^ (t >>> 7), t | 61)
    return ((t ^ (t >>> 14)) >>> 0) / 2 ** 32
  }
  return { chance: (odds) => next() < odds, pick: (items) => items[Math.floor(next() * items.length)] }
}

export const ADAPTER = '02:ad:00:00:00:01'
const FILLERS = { serial: 'Default string', board: 'To be filled by O.E.M.', asset: 'No Asset Tag' }
const NO_UUID = '03000200-0400-0500-0006-000700080009'
/** Such a board ends its UUID with the MAC that it boots from. */
const FROM_MAC = '00000000-0000-0000-0000-'
const UNIQUE = ['serial', 'board', 'uuid']

export function makeBench(random) {
  const { chance, pick } = random
  const machines = []
  for (let n = 1, count = pick([2, 3, 3, 4, 5]); n <= count; n++) {
    const own = {
      serial: `SER${n}X`,
      board: `BRD${n}X`,
      uuid: `4c4c4544-00a${n}-1000-8000-c0c04f4e3332`,
      asset: `tag-${n}`,
    }
    const kind = n === 1 ? 'apart' : pick(['apart', 'mixed', 'mixed', 'mixed', 'clone'])
    const other = pick(machines)
    const machine = { n, maker: kind === 'clone' ? other.maker : pick(['Dell Inc.', 'Dell Inc.', 'QEMU']) }
    for (const fact of [...UNIQUE, 'asset']) {
      const isShared = kind === 'clone' ? fact !== 'asset' || chance(0.5) : kind === 'mixed' && chance(0.45)
      machine[fact] = isShared ? other[fact] : chance(0.25) ? undefined : own[fact]
    }
    if (machine.uuid === undefined && kind !== 'clone' && chance(0.3)) machine.uuid = FROM_MAC
    machine.usesAdapter = chance(0.4)
    const ports = pick(machine.usesAdapter ? [0, 0, 1] : [1, 1, 2])
    machine.macs = Array.from({ length: ports }, (_, port) => `52:54:00:00:0${n}:0${port}`)
    machine.fillers = chance(0.5)
    machines.push(machine)
  }
  return machines
}

export const portsOf = (machine) => [...machine.macs, ...(machine.usesAdapter ? [ADAPTER] : [])]
export const uuidOf = ({ uuid }, mac) => (uuid === FROM_MAC ? uuid + mac.replaceAll(':', '') : uuid)
export const realUuid = ({ uuid }) => (uuid === FROM_MAC ? undefined : uuid)

/** What its iPXE sends to /chain. */
export function queryOf(machine, mac) {
  const said = (fact) => machine[fact] ?? (machine.fillers ? FILLERS[fact] : '')
  return {
    mac,
    manufacturer: machine.maker,
    serial: said('serial'),
    'board-serial': said('board'),
    asset: said('asset'),
    uuid: uuidOf(machine, mac) ?? (machine.fillers ? NO_UUID : ''),
    'ipxe-platform': 'efi',
  }
}

/** The names that its firmware gives it. */
export function namesOf(machine) {
  const serial = machine.board ?? machine.serial
  const sku = serial && `${machine.maker === 'QEMU' ? 'UKN' : 'DEL'}-${serial}`
  return [machine.serial, machine.board, realUuid(machine), machine.asset, sku].filter(Boolean)
}

const agree = (a, b, fact) => a[fact] !== undefined && a[fact] === b[fact]
const disagree = (a, b) => UNIQUE.some((fact) => a[fact] && b[fact] && a[fact] !== b[fact])

/** Whether a boot of one can look exactly like a boot of the other, or of its second port. No rule can tell these apart. */
export function alike(a, b) {
  if (a === b || disagree(a, b)) return false
  if (agree(a, b, 'uuid') && (agree(a, b, 'serial') || agree(a, b, 'board'))) return true
  const isBlank = (machine) => UNIQUE.every((fact) => machine[fact] === undefined)
  return (
    a.usesAdapter && b.usesAdapter && (UNIQUE.some((fact) => agree(a, b, fact)) || (isBlank(a) && isBlank(b)))
  )
}

/** Whether all its ports can be known to be one machine's. */
export const isOnePiece = (machine) =>
  portsOf(machine).length === 1 || Boolean((machine.serial ?? machine.board) && machine.uuid)

export function sharesNothing(machine, bench) {
  const others = bench.filter((other) => other !== machine)
  const isShared = (other) => namesOf(other).some((name) => namesOf(machine).includes(name))
  return !others.some(isShared) && !(machine.usesAdapter && others.some((other) => other.usesAdapter))
}
