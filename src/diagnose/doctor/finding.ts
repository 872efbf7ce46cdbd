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

/** Those of the services that a running link offers beside booting. */
export function benchPorts({ dns, ntp }: { readonly dns: boolean; readonly ntp: boolean }): Port[] {
  const port = (service: string, protocol: Port['protocol'], number: number): Port => ({
    service,
    protocol,
    port: number,
    optional: true,
  })
  return [
    ...(dns ? [port('DNS', 'udp', 53), port('DNS', 'tcp', 53)] : []),
    ...(ntp ? [port('NTP', 'udp', 123)] : []),
  ]
}

export function describePort({ service, protocol, port }: Port): string {
  return `${service} (${protocol.toUpperCase()} ${port})`
}
