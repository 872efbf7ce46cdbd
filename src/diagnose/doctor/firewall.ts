import { outputIfAny } from '../../base/command.js'
import { parseJson } from '../../base/params.js'
import { describePort, findings, type Finding, type Port } from './finding.js'
import { FILTER_TABLE, fromIptables } from './iptables.js'
import { obstacleTo, type Chain, type Ruleset } from './nftables.js'

const { ok, warn, fail, skip } = findings('firewall')

export async function readRuleset(): Promise<Ruleset | undefined> {
  // Without -t, which would have iptables-legacy load the table.
  const [nft, saved] = await Promise.all([
    outputIfAny('nft', '--json', 'list', 'ruleset'),
    outputIfAny('iptables-save'),
  ])
  const native = (parseJson(nft ?? '') as Partial<Ruleset> | undefined)?.nftables
  const filter = /^\*filter$.*?^COMMIT$/ms.exec(saved ?? '')?.[0]
  if (filter === undefined) return native || saved !== undefined ? { nftables: native ?? [] } : undefined
  const others = (native ?? []).filter(({ chain, rule }) => {
    const { family, table } = chain ?? rule ?? {}
    return family !== FILTER_TABLE.family || table !== FILTER_TABLE.table
  })
  return { nftables: [...others, ...fromIptables(filter)] }
}

export function hasChain({ nftables }: Ruleset, table: string, prefix: string): boolean {
  return nftables.some(({ chain }) => chain?.table === table && chain.name.startsWith(prefix))
}

/** In the terms of whichever program manages the chain, since it would undo anything else. */
function opening(
  { family, table, name }: Chain,
  ruleset: Ruleset,
  device: string,
  ports: readonly Port[],
): string {
  if (table === 'firewalld') {
    const added = ports.map(({ port, protocol }) => `--add-port=${port}/${protocol}`).join(' ')
    return `sudo firewall-cmd --permanent ${added} && sudo firewall-cmd --reload (add --zone if ${device} is not in the default zone)`
  }
  const isUfw = hasChain(ruleset, table, 'ufw-')
  const command = ({ port, protocol }: Port): string =>
    isUfw
      ? `sudo ufw allow in on ${device} to any port ${port} proto ${protocol}`
      : name === 'INPUT' && family === 'ip'
        ? `sudo iptables -I INPUT -i ${device} -p ${protocol} --dport ${port} -j ACCEPT`
        : `sudo nft insert rule ${family} ${table} ${name} iifname ${device} ${protocol} dport ${port} accept`
  return ports.map(command).join('\n')
}

/** Reads the rules, because a fetch from this host does not pass those of the interface. */
export async function checkFirewall(device: string, ports: readonly Port[]): Promise<Finding[]> {
  const byHand = `Make sure that ${device} lets in ${ports.map(describePort).join(', ')}.`
  const ruleset = await readRuleset()
  return ruleset
    ? judgeFirewall(ruleset, device, ports)
    : [skip('The rules cannot be read without root, and nft or iptables.', byHand)]
}

export function judgeFirewall(ruleset: Ruleset, device: string, ports: readonly Port[]): Finding[] {
  const blocked = ports.flatMap((port) => {
    const obstacle = obstacleTo({ ...port, device }, ruleset)
    return obstacle ? [{ port, ...obstacle }] : []
  })
  if (blocked.length === 0) return [ok(`The rules let every port in on ${device}.`)]
  return [...new Set(blocked.map(({ chain }) => chain))].map((chain) => {
    const here = blocked.filter((one) => one.chain === chain)
    const shut = here.map(({ port }) => port)
    const verb = here.some(({ certain }) => certain) ? 'drops' : 'may drop'
    const message = `The chain ${chain.family} ${chain.table} ${chain.name} ${verb} ${shut.map(describePort).join(', ')} on ${device}.`
    return (here.some(({ certain, port }) => certain && !port.optional) ? fail : warn)(
      message,
      opening(chain, ruleset, device, shut),
    )
  })
}
