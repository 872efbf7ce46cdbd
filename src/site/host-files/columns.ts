import { headerWords, type Column, type Layout, type Meaning } from '../formats/sheet.js'

// The headers of inventories and delivery sheets, and the field of a host that each one means.

const ADDRESS = '(address(es)?|addr|id|s)?'
const MAC = `(mac${ADDRESS}|(hardware|hw|ethernet|physical)(address(es)?|addr))`
const SERIAL = '(serial(numbers?|no|nr|num|s)?|sn|servicetags?)'
/** Words for one of a host's own ports. LOM is "LAN on motherboard". */
const PORT =
  '(\\d|nic|(flex|f)?lom|eth|eno|ens|enp|em|lan|port|ocp|slot|embedded|integrated|onboard|pxe|boot|primary|' +
  'secondary|first|second|host|system|server|node|base|network|interface|adapter|ethernet|wired|(?<=\\d)(np|[pfs]))'
const MEMBER = '(\\d|member|switch|stack|unit|system|server|host|device|product)'

type Table = readonly (readonly [field: string, words: RegExp, rank?: number])[]

/** The columns that are a field and nothing else. */
const PLAIN: Table = [
  ['name', /^((host|machine|device|server|switch|node)?name|host)$/],
  ['mac', /^(mac(address|addr)?|(hardware|hw|ethernet|physical)(address|addr))$/],
  ['serial', /^(serial(number|no|nr|num)?|sn)$/],
  ['serial', /^servicetag$/, 1],
  ['uuid', /^(uuid|guid)$/],
  // NetBox exports both, and its "IP Address" is the IPv6 one where there is one.
  ['ip', /^ipv4(address|addr)?$/],
  ['ip', /^ip(address|addr)?$/, 1],
  ['cell', /^(default)?cell(name)?$/],
  ['loader', /^loader$/],
  ['platform', /^platform$/],
  ['bmc.url', /^(bmc|redfish)(url|address|ip|host)?$/],
  ['bmc.username', /^bmc(user|username)$/],
  ['bmc.password', /^bmc(pass|password)$/],
  ['bmc.fingerprint', /^bmcfingerprint$/],
]

/** The columns that are an arg too, since templates may know them by their own names. */
const WORDED: Table = [
  ['mac', new RegExp(`^${PORT}{0,12}${MAC}${PORT}{0,12}$`)],
  ['serial', new RegExp(`^${MEMBER}{0,6}${SERIAL}${MEMBER}{0,6}$`)],
  ['uuid', /^(system|smbios|bios|hardware|product)[ug]uid$/],
  ['ip', /^(primary|host|pxe|boot)ipv?4(address|addr)?$/],
  ['ip', /^(primary|host|pxe|boot)ip(address|addr)?$/, 1],
]

/** What makers call a management controller. */
const CONTROLLER =
  /(?<![a-z])(i?bmc|i[ _-]?lom?|(?:i[ _-]?)?drac|ipmi|oobm?|redfish|imm|xcc|cimc|irmc|out.of.band|lights.out)\d*(?![a-z])/g
/** Of a header that names a controller, without that name. */
const OF_CONTROLLER: Table = [
  ['bmc.url', /^(ip(v?4)?(address|addr)?|address|url)$/],
  ['bmc.url', /^(host(name)?|dnsname|fqdn)?$/, 1],
  ['bmc.username', /^(default)?(user(name)?|login)$/],
  ['bmc.password', /^(default)?pass(word)?$/],
]
/** In brackets, these say that the value is some other thing's. */
const OTHER_THING =
  /\(.*\b(pdu|psu|power supply|disk|drive|ssd|hdd|hba|gpu|kvm|console|gateway|router|uplink)\d*\b.*\)/s

const [BRACKETS, LOOSE] = [2, 4]

function lookUp(table: Table, words: string, rank: number): Meaning | undefined {
  const row = table.find(([, pattern]) => pattern.test(words))
  return row && { field: row[0], rank: rank + (row[2] ?? 0) }
}

/** Whether a header is about a host's controller or another part, and so says nothing of the host itself. */
export function isOfAnother(header: string): boolean {
  const lower = header.toLowerCase()
  return lower.search(CONTROLLER) >= 0 || OTHER_THING.test(lower)
}

function meaningOf(header: string): Meaning | undefined {
  const words = headerWords(header)
  const plain = lookUp(PLAIN, words, header.includes('(') ? BRACKETS : 0)
  if (!isOfAnother(header)) {
    const worded = plain ? undefined : lookUp(WORDED, words, LOOSE)
    return worded ? { ...worded, alsoPassed: true } : plain
  }
  const lower = header.toLowerCase()
  if (OTHER_THING.test(lower) || /\bmac\b/.test(lower)) return undefined
  const rest = lower.replace(CONTROLLER, '')
  const own =
    lookUp(OF_CONTROLLER, rest.replace(/[^a-z0-9]/g, ''), LOOSE) ??
    lookUp(OF_CONTROLLER, headerWords(rest), LOOSE)
  if (plain?.field.startsWith('bmc.')) return { ...plain, field: own?.field ?? plain.field }
  return own && { ...own, alsoPassed: true }
}

/** It is an arg too, as it is written. */
export function isTagsColumn({ name }: Column): boolean {
  return /^tags($|_(comma|space|optional|list))/.test(name)
}

export const HOST_COLUMNS: Layout = {
  meaningOf,
  anchors: ['mac', 'serial', 'uuid'],
  lists: ['mac', 'serial'],
  spellings: [
    ...[
      'name',
      'hostname',
      'mac',
      'mac address',
      'serial',
      'serial number',
      'service tag',
      'uuid',
      'ip address',
    ],
    ...[
      'cell',
      'loader',
      'platform',
      'bmc url',
      'bmc address',
      'bmc username',
      'bmc password',
      'bmc fingerprint',
    ],
  ],
  sheet: 'hosts',
}
