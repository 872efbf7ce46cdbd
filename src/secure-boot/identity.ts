import { ZygoteError } from '../base/errors.js'
import { deviceText } from '../base/text.js'
import { readChainQuery, type ChainQuery } from '../machines/facts.js'

// Debian 12's signed GRUB has no HTTP and cannot encode text, so a machine's identity travels in the name
// of a TFTP file. Tabs part the values. GRUB drops a doubled slash, so a slash travels as U+0001.

/** The strings that iPXE reads, by SMBIOS structure and offset. */
const STRINGS = {
  serial: [1, 7],
  'board-serial': [2, 7],
  asset: [3, 8],
  manufacturer: [1, 4],
  product: [1, 5],
  'board-product': [2, 5],
} as const

const NAMES = ['nonce', 'ipxe-arch', 'lockdown', 'mac', 'uuid', ...Object.keys(STRINGS)]
const SLASH = '\x01'

export const CHAIN_PATH = '/grub/zygote/chain/'

/** What GRUB runs first. It reads what iPXE's entry script reads, and asks for its menu with that. */
export function entryScript(nonce: string): string {
  const strings = Object.values(STRINGS).map(([type, offset]) => `add_string ${type} ${offset}\n`)
  return `set zygote="($root)"
export zygote
smbios --type 1 --get-uuid 8 --set uuid
set identity="${nonce}\t$grub_cpu\t$lockdown\t$net_default_mac\t$uuid\t"
function add_string {
  set rest=
  smbios --type $1 --get-string $2 --set rest
  while regexp --set 1:head --set 2:rest '^x([^/]*)/(.*)$' "x$rest"; do set identity="$identity$head${SLASH}"; done
  set identity="$identity$rest\t"
}
${strings.join('')}clear
configfile "$zygote${CHAIN_PATH}$identity"
`
}

export interface GrubIdentity extends ChainQuery {
  /** GRUB locks itself down exactly when Secure Boot is on. */
  readonly isSecure: boolean
}

/** Reads what follows CHAIN_PATH. */
export function readIdentity(text: string): GrubIdentity {
  const values = text.split('\t')
  // With a value cut short or out of place, this could pass for another machine.
  if (values.pop() !== '' || values.length !== NAMES.length)
    throw new ZygoteError("GRUB's request does not hold this machine's whole identity.", 'invalid')
  const { lockdown, ...query } = Object.fromEntries(
    NAMES.map((name, at) => [name, deviceText(values[at]?.replaceAll(SLASH, '/')) ?? '']),
  )
  return { ...readChainQuery({ ...query, 'ipxe-platform': 'efi' }), isSecure: lockdown === 'y' }
}
