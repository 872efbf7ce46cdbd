import { echo } from './ipxe-text.js'

// `:uristring` leaves `&` and `+` unescaped in some builds; `:hexraw` is exact in all of them.
const HEX_SETTINGS = {
  serial: 'serial',
  product: 'product',
  manufacturer: 'manufacturer',
  'board-serial': 'board-serial',
  'board-product': 'smbios/2.5.0',
  asset: 'asset',
}

const IDENTITY = [
  // netX is the port that is booting; a bare ${mac} is always the first port.
  'mac=${netX/mac}',
  ...Object.entries(HEX_SETTINGS).map(([name, setting]) => `${name}.hex=\${${setting}:hexraw}`),
  'uuid=${uuid}',
  'dhcp-server=${dhcp-server}',
  'ipxe-platform=${platform}',
  'ipxe-arch=${buildarch}',
].join('&')

/** Sends the machine's identity to /chain. iPXE shows no body of an error, so on one it asks what went wrong. */
export function entryScript(url: string, nonce: string): string {
  return `#!ipxe
chain --replace --autofree ${url}/chain?${IDENTITY}&nonce=${nonce} ||
chain --autofree ${url}/why/${nonce} ||
prompt --timeout 15000 Press a key to go on to the next boot device ||
exit 1
`
}

/** Recent EFI builds of iPXE run this in place of their own start, with or without an address. */
export function autoexecScript(url: string): string {
  return `#!ipxe
isset \${netX/ip} && chain --replace --autofree ${url}/ ||
dhcp && chain --replace --autofree ${url}/ ||
exit 1
`
}

export function messageScript(message: string): string {
  return `#!ipxe\n${echo(`Zygote: ${message}`)}`
}

/** GRUB comes back only if no disk has a loader. Without it, a recent iPXE can start one itself. */
export function localDiskScript(
  grubUrl: string | undefined,
  noneUrl: string,
  paths: readonly string[],
): string {
  const grub =
    grubUrl === undefined ? '' : `chain --autofree ${grubUrl} && chain --replace --autofree ${noneUrl} ||\n`
  const sanboot = paths.map((path) => `sanboot --no-describe --drive 0 --filename ${path} ||\n`).join('')
  return `#!ipxe\n${grub}${sanboot}echo Zygote: leaving the local disk to the firmware.\n`
}

export function noDiskScript(): string {
  return `#!ipxe
echo
echo Zygote: this machine has nothing to boot on its disks.
prompt --timeout 5000 Press a key to go on to the next boot device ||
`
}
