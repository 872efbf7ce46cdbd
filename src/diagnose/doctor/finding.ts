/** One line of the doctor's report. Only `fail` means that machines will not boot. */
export interface Finding {
  readonly check: string
  readonly status: 'ok' | 'warn' | 'fail' | 'skip'
  readonly message: string
  readonly remedy: string | null
}

type Verdict = (message: string, remedy?: string) => Finding

export function findings(check: string): Record<Finding['status'], Verdict> {
  const verdict =
    (status: Finding['status']): Verdict =>
    (message, remedy) => ({ check, status, message, remedy: remedy ?? null })
  return { ok: verdict('ok'), warn: verdict('warn'), fail: verdict('fail'), skip: verdict('skip') }
}

/** A port that machines must be able to reach. */
export interface Port {
  readonly service: string
  readonly protocol: 'tcp' | 'udp'
  readonly port: number
  /** Machines boot without it. */
  readonly optional?: boolean
}

export function portsOf(http: number, dhcp: boolean, syslog: boolean): Port[] {
  const udp = (service: string, port: number, optional: boolean = false): Port => ({
    service,
    protocol: 'udp',
    port,
    optional,
  })
  return [
    ...(dhcp ? [udp('DHCP', 67), udp('proxyDHCP', 4011)] : []),
    udp('TFTP', 69),
    ...(syslog ? [udp('syslog', 514, true)] : []),
    { service: 'HTTP', protocol: 'tcp', port: http },
  ]
}

export function describePort({ service, protocol, port }: Port): string {
  return `${service} (${protocol.toUpperCase()} ${port})`
}
