import { formatDuration } from '../base/time.js'
import { GRUB_NAMES, TARGETS } from '../boot/loader-table.js'
import type { Network } from '../dhcp/network.js'
import { relayedMode } from '../dhcp/networks.js'
import { describeInterface, listInterfaces } from '../net/interfaces.js'
import { formatCidr, formatIpv4, formatRange } from '../net/ipv4.js'
import { DEFAULT_DOMAIN } from '../site/networks.js'
import type { Appliance } from './appliance.js'
import type { Serving } from './served-link.js'

type Row = readonly [label: string, text: string]

/** What a server is doing, in a few lines for a person. */
export async function summarise(appliance: Appliance, logs: string): Promise<string> {
  const { core, http, links, networks, token } = appliance
  const rows: Row[] = [
    ['HTTP', http.addresses.map((address) => `http://${formatIpv4(address)}:${http.port}`).join('  ')],
    ...(http.tlsPort === undefined
      ? []
      : [['HTTPS', `port ${http.tlsPort}, the only one for remote administration`] as const]),
    ['Dashboard', `http://127.0.0.1:${http.port}/ui`],
    ...links.flatMap(({ serving }) => (serving ? [...linkRows(serving), ...benchRows(serving)] : [])),
    ...networks.all.flatMap((network): Row[] =>
      network.relayed
        ? [
            [
              'Relayed',
              `${network.name}, mode ${relayedMode(network)}${leases(network, relayedMode(network))}`,
            ],
          ]
        : [],
    ),
    ...(links.length > 0 ? loaderRows(appliance) : await idleRows()),
    ['State', core.store.location],
    ['Token', `${token.source} (for administration from another machine)`],
    ['Logs', logs],
  ]
  const width = Math.max(...rows.map(([label]) => label.length))
  return [
    `Zygote is serving ${core.site().paths.dir}`,
    ...rows.map(([label, text]) => `  ${label.padEnd(width)}  ${text}`),
  ].join('\n')
}

function leases(network: Network, mode: string): string {
  return mode === 'full'
    ? `, leasing ${formatRange(network.pool.range)} for ${formatDuration(network.settings().lease)}`
    : ''
}

function benchRows({ bench, network }: Serving): Row[] {
  const gives = [
    ...(bench.dns ? [`DNS for ${network.settings().domain ?? DEFAULT_DOMAIN}`] : []),
    ...(bench.ntp ? ['NTP'] : []),
    ...(bench.uplink === undefined ? [] : [`a route through ${bench.uplink}`]),
  ]
  return gives.length > 0 ? [['', `also ${gives.join(', ')}`]] : []
}

function linkRows({ link, network, dhcp }: Serving): Row[] {
  const { mode, reason } = dhcp?.keeper.state ?? { mode: 'off', reason: 'as configured' }
  const services = { full: 'DHCP and TFTP', proxy: 'proxyDHCP and TFTP', off: 'TFTP only' }[mode]
  return [
    [
      link.name,
      `${formatCidr(link.cidr)}${link.carrier ? '' : ' (no carrier yet)'}: ${services}${leases(network, mode)}`,
    ],
    ['', `mode ${mode}${dhcp?.keeper.wanted === 'auto' ? ', because ' : ', '}${reason}`],
  ]
}

/** Every loader that is there, and of those that are not, only the two that nearly every site needs. */
function loaderRows({ core }: Appliance): Row[] {
  const lines = TARGETS.flatMap((target) => {
    const choice = core.loaders.choose(target)
    if (choice.kind === 'found') return [`${target}: ${choice.path}`]
    return target === 'bios' || target === 'efi-x86_64'
      ? [`${target}: ${choice.name} is missing. ${choice.remedy}`]
      : []
  })
  if (
    core.site().settings.boot.local.efi === undefined &&
    !Object.values(GRUB_NAMES).some((name) => core.loaders.find(name))
  )
    lines.push(
      'There is no GRUB to send UEFI machines on to their disks. Run `zygote loaders install --grub`.',
    )
  return lines.map((line, index) => [index === 0 ? 'Loaders' : '', line])
}

async function idleRows(): Promise<Row[]> {
  const candidates = (await listInterfaces().catch(() => [])).filter(({ loopback }) => !loopback)
  return [
    ['DHCP', 'off, as is TFTP, because no interface is named. To boot machines, start again with'],
    ['', '--interface <name>, adding --address 192.168.77.1/24 if it has no address.'],
    ...candidates.map((candidate, index): Row => [
      index === 0 ? 'Interfaces' : '',
      describeInterface(candidate),
    ]),
  ]
}
