import { formatSize } from '../../base/size.js'
import type { LinkView, LoaderView, PoolView, StatusView } from '../../http/admin/api-types.js'
import { describePort, findings, portsOf, type Finding } from './finding.js'
import { SLOW_BOOTS } from './host.js'
import { noCarrier } from './network.js'

// What a server's status says is wrong with it.

const LEAST_FREE = { fail: 20_000_000, warn: 1_000_000_000 }
const NEARLY_FULL = 0.9

export function checkLoaders(loaders: readonly LoaderView[]): Finding[] {
  const { ok, warn, fail } = findings('loaders')
  const there = loaders.filter(({ remedy }) => remedy === null)
  const missing = loaders.filter(
    ({ target, remedy }) => remedy !== null && ['bios', 'efi-x86_64'].includes(target),
  )
  return [
    ...(there.length > 0
      ? [ok(`${there.map(({ target, name }) => `${name} for ${target}`).join(', ')}.`)]
      : []),
    ...missing.map(({ target, name, remedy }) =>
      (there.length > 0 ? warn : fail)(
        `${name} is missing, so ${target} machines boot only if they have iPXE in ROM.`,
        remedy ?? undefined,
      ),
    ),
  ]
}

export function checkDisk(disk: StatusView['disk']): Finding {
  const { ok, warn, fail, skip } = findings('disk')
  if (!disk) return skip('The free space of the state folder cannot be read.')
  const message = `${formatSize(disk.free)} is free for ${disk.path}.`
  const remedy =
    'Free some space, or choose another folder with --state. On a full disk no lease or job can be recorded.'
  return disk.free >= LEAST_FREE.warn
    ? ok(message)
    : (disk.free < LEAST_FREE.fail ? fail : warn)(`Only ${message}`, remedy)
}

export function checkPool({ network, range, size, free }: PoolView): Finding {
  const { ok, warn, fail } = findings('pool')
  const message = `${free} of the ${size} addresses in ${range} on ${network} are free.`
  return free > size * (1 - NEARLY_FULL)
    ? ok(message)
    : (free === 0 ? fail : warn)(message, 'Widen "range" or shorten "lease" in config/zygote.yml.')
}

export function checkServedLink(link: LinkView, { port, koffi }: StatusView): Finding[] {
  const { name, address, carrier, mode, reason, syslog, syslog_trouble } = link
  const { ok, fail } = findings('interface')
  if (address === null)
    return [fail(`${name} or its address has gone.`, 'Plug it in again, or give it its address back.')]
  const ports = findings('ports')
  const open = portsOf(port, mode !== 'off', syslog)
    .map(describePort)
    .join(', ')
  return [
    carrier ? ok(`${name} is served as ${address}, in mode ${mode} (${reason}).`) : noCarrier(name),
    ports.ok(`Zygote has ${open} on ${name}.`),
    // A server of release 0.1 does not send these.
    ...((link as Partial<typeof link>).service_troubles ?? []).map((trouble) => ports.warn(trouble)),
    ...(syslog_trouble === null
      ? []
      : [ports.warn(`What devices say by syslog on ${name} is not received.`, syslog_trouble)]),
    checkSpeed(link, koffi),
  ]
}

function checkSpeed({ name, ipv6_wait }: LinkView, koffi: boolean): Finding {
  const { ok, warn, skip } = findings('privileges')
  const silence = 'Or accept it with "boot.fast: false".'
  switch (ipv6_wait) {
    case 'ending':
      return ok(`The server can end iPXE's wait for IPv6 on ${name}.`)
    case 'router':
      return ok(`${name} has an IPv6 router, which ends iPXE's wait by itself.`)
    case 'off':
      return skip(`boot.fast or DHCP is off, so on ${name} ${SLOW_BOOTS}.`)
    case 'no-socket':
      return koffi
        ? warn(
            `The server lacks CAP_NET_RAW, so on ${name} ${SLOW_BOOTS}.`,
            `Run it as root, or grant it CAP_NET_RAW. ${silence}`,
          )
        : warn(
            `The server lacks the optional package koffi, so on ${name} ${SLOW_BOOTS}.`,
            `Install Zygote again, without --omit=optional. ${silence}`,
          )
  }
}
