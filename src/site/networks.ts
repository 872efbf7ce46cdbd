import type * as z from 'zod'
import { DAY, HOUR, parseDuration, SECOND } from '../base/time.js'
import { formatRange, formatSubnet, isHostOf, overlaps, type Cidr, type Range } from '../net/ipv4.js'
import { INTERFACE_NAME } from '../net/sharing.js'
import { dhcpOptions } from './dhcp-options/options.js'
import * as field from './fields.js'
import type { Place, Problems } from './problems.js'

export const MODES = ['auto', 'full', 'proxy', 'off'] as const
export type Mode = (typeof MODES)[number]

const lease = field.parsed('a time from 1s to 3650d, such as 10m or 1h', (text) => {
  const ms = parseDuration(text) ?? 0
  return ms >= SECOND && ms <= 3650 * DAY ? ms : undefined
})

export const DEFAULT_DOMAIN = 'lab.internal'

const domain = field.parsed('a domain name such as lab.internal', (text) => {
  const name = text.toLowerCase().replace(/\.$/, '')
  return name.length <= 63 && /^([a-z0-9]([a-z0-9-]*[a-z0-9])?(\.(?!$)|$))+$/.test(name) ? name : undefined
})

export const uplink = field.parsed('the name of an interface such as wlan0, or auto', (text) =>
  INTERFACE_NAME.test(text) && !/^(true|false)$/.test(text) ? text : undefined,
)

export const networkSchema = field.section({
  interface: field.text.optional(),
  address: field.cidr.optional(),
  subnet: field.cidr.optional(),
  mode: field.choice(...MODES).default('auto'),
  range: field.range.optional(),
  lease: lease.default(HOUR),
  router: field.ip.optional(),
  dns: field.oneOrMore(field.ip).optional(),
  domain: domain.optional(),
  share: uplink.optional(),
  probe: field.flag.default(true),
  options: dhcpOptions,
})

export type NetworkSettings = z.output<typeof networkSchema> & { readonly place?: Place }

export function rangeMistake(range: Range, subnet: Cidr): string | undefined {
  if (isHostOf(subnet, range.first) && isHostOf(subnet, range.last)) return undefined
  return `The range ${formatRange(range)} must lie within the host addresses of ${formatSubnet(subnet)}.`
}

export function checkNetworks(
  networks: readonly (NetworkSettings & { place: Place })[],
  problems: Problems,
): void {
  networks.forEach((network, index) => {
    const { place, range } = network
    const subnet = network.subnet ?? network.address
    const earlier = networks.slice(0, index)
    if (network.interface === undefined && !network.subnet) {
      problems.error(place, 'A network needs an "interface", or a "subnet" if it is reached through a relay.')
    }
    if (network.address && network.interface === undefined)
      problems.error(place, '"address" needs an "interface" to put it on.')
    if (network.share !== undefined && [undefined, network.share].includes(network.interface))
      problems.error(place, '"share" names the way out for the machines on another "interface".')
    const mistake = range && subnet && rangeMistake(range, subnet)
    if (mistake) problems.error(place, mistake)
    const twin = earlier.find(
      (other) => other.interface !== undefined && other.interface === network.interface,
    )
    if (twin)
      problems.error(
        place,
        `Interface ${twin.interface ?? ''} already has a network, on line ${twin.place.line}.`,
      )
    const clash = earlier.find(
      (other) => subnet && [other.subnet, other.address].some((own) => own && overlaps(own, subnet)),
    )
    if (clash && subnet)
      problems.error(place, `${formatSubnet(subnet)} overlaps the network on line ${clash.place.line}.`)
  })
}
