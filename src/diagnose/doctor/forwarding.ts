import { TABLE_PREFIX } from '../../net/sharing.js'
import { findings, type Finding } from './finding.js'
import { hasChain, readRuleset } from './firewall.js'
import { obstacleTo, type Chain, type Ruleset } from './nftables.js'

const { ok, warn, skip } = findings('firewall')

/** Another program's rules can drop what ours let through, and nothing else shows it. */
export async function checkForwarding(device: string, uplink: string): Promise<Finding[]> {
  const ruleset = await readRuleset()
  return ruleset
    ? [judgeForwarding(ruleset, device, uplink)]
    : [skip(`Whether ${device} is let out through ${uplink} cannot be read without root.`)]
}

function judgeForwarding({ nftables }: Ruleset, device: string, uplink: string): Finding {
  const others = { nftables: nftables.filter(({ chain }) => !chain?.table.startsWith(TABLE_PREFIX)) }
  const web = { service: 'HTTPS', protocol: 'tcp' } as const
  const obstacle =
    obstacleTo({ ...web, port: 443, device, out: uplink }, others) ??
    obstacleTo({ ...web, port: 50_000, device: uplink, out: device, state: 'established' }, others)
  if (!obstacle) return ok(`The rules let ${device} out through ${uplink}.`)
  const { family, table, name } = obstacle.chain
  return warn(
    `The chain ${family} ${table} ${name} ${obstacle.certain ? 'drops' : 'may drop'} what is routed between ${device} and ${uplink}, so machines have no way out.`,
    opening(obstacle.chain, others, device, uplink),
  )
}

function opening({ family, table, name }: Chain, ruleset: Ruleset, device: string, uplink: string): string {
  if (table === 'firewalld')
    return `sudo firewall-cmd --permanent --zone=trusted --change-interface=${device} && sudo firewall-cmd --reload`
  if (hasChain(ruleset, table, 'ufw-')) return `sudo ufw route allow in on ${device} out on ${uplink}`
  if (family === 'ip' && name === 'FORWARD') {
    const insert = `sudo iptables -I ${hasChain(ruleset, table, 'DOCKER-USER') ? 'DOCKER-USER' : name}`
    return `${insert} -i ${device} -o ${uplink} -j ACCEPT\n${insert} -i ${uplink} -o ${device} -m conntrack --ctstate ESTABLISHED,RELATED -j ACCEPT`
  }
  const insert = `sudo nft insert rule ${family} ${table} ${name}`
  return `${insert} iifname ${device} oifname ${uplink} accept\n${insert} iifname ${uplink} oifname ${device} ct state established,related accept`
}
