export const SWITCH_PLATFORMS = [
  'onie',
  'cumulus',
  'sonic',
  'arista',
  'iosxe',
  'nxos',
  'iosxr',
  'junos',
  'os10',
  'aoscx',
] as const

export type SwitchPlatform = (typeof SWITCH_PLATFORMS)[number]

const NAMES: ReadonlySet<string | undefined> = new Set(SWITCH_PLATFORMS)

export function isSwitchPlatform(name: string | undefined): name is SwitchPlatform {
  return NAMES.has(name)
}

/** Also reads the spellings of inventories, such as `NX-OS`, `cisco_ios_xe` and `Arista EOS`. */
export function parseSwitchPlatform(text: string): SwitchPlatform | undefined {
  const name = text
    .toLowerCase()
    .replace(/[^a-z0-9]/g, '')
    .replace('arubaoscx', 'aoscx')
    .replace(/^(cisco|juniper|dell(emc)?|(hpe)?aruba|nvidia)|linux$/g, '')
    .replace(/^(arista)?eos$/, 'arista')
  return isSwitchPlatform(name) ? name : undefined
}
