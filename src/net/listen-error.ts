import { codeOf, messageOf, ZygoteError } from '../base/errors.js'

export interface Listener {
  /** Such as "DHCP". */
  readonly service: string
  readonly protocol: 'TCP' | 'UDP'
  readonly port: number
  /** An interface or an address. */
  readonly place: string
}

/** One sentence, with the remedy, for a socket that could not be opened. */
export function listenError(error: unknown, { service, protocol, port, place }: Listener): ZygoteError {
  const start = `Cannot serve ${service} on ${place}`
  switch (codeOf(error)) {
    case 'EADDRINUSE': {
      const finder = `sudo ss -${protocol === 'TCP' ? 't' : 'u'}lpn sport = :${port}`
      const other = service.startsWith('HTTP') ? ', or choose another with --port' : ''
      return new ZygoteError(
        `${start}: ${protocol} port ${port} is already in use, so stop the program that \`${finder}\` names${other}.`,
      )
    }
    case 'EACCES':
    case 'EPERM':
      return new ZygoteError(
        `${start}: ${protocol} port ${port} needs privileges, so run as root (sudo) or grant CAP_NET_BIND_SERVICE and CAP_NET_RAW.`,
      )
    case 'EADDRNOTAVAIL':
      return new ZygoteError(
        `${start}: this machine does not have that address, so choose one that \`ip address\` lists.`,
      )
    default:
      return new ZygoteError(`${start}, ${protocol} port ${port}: ${messageOf(error)}.`)
  }
}
