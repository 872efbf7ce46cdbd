import t from 'tap'
import { portsOf } from '../../../dist/diagnose/doctor/finding.js'
import { judgeFirewall } from '../../../dist/diagnose/doctor/firewall.js'
import { fromIptables } from '../../../dist/diagnose/doctor/iptables.js'

function judge(policy, ...rules) {
  const listing = [`:INPUT ${policy} [0:0]`, ':ufw-own - [0:0]', ...rules.map((rule) => `-A ${rule}`)].join(
    '\n',
  )
  const [{ status, message, remedy }] = judgeFirewall(
    { nftables: fromIptables(listing) },
    'eth1',
    portsOf(7000, true, false),
  )
  return { said: `${status} ${message.match(/\d{2,}/g)?.join() ?? ''}`.trim(), remedy }
}

t.test("iptables' rules are followed as the kernel would", async (t) => {
  const established = 'INPUT -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT'
  const udp =
    'INPUT -i eth+ -p udp -m multiport --dports 67:69,4011 -m comment --comment "a -j DROP" -j ACCEPT'
  t.equal(judge('ACCEPT').said, 'ok')
  t.equal(
    judge('DROP', established, 'INPUT -i lo -j ACCEPT', 'INPUT -p icmp -m icmp --icmp-type 8 -j ACCEPT').said,
    'fail 67,4011,69,7000',
  )
  t.equal(
    judge(
      'ACCEPT',
      udp,
      'INPUT -j LOG --log-prefix "x "',
      'INPUT -j REJECT --reject-with icmp-port-unreachable',
    ).said,
    'fail 7000',
  )
  t.equal(judge('DROP', udp, 'INPUT -s 192.0.2.0/24 -p tcp -m tcp --dport 7000 -j ACCEPT').said, 'warn 7000')
  t.equal(judge('ACCEPT', 'INPUT ! -i eth1 -j DROP').said, 'ok')

  const localOnly = ['INPUT -j ufw-own', 'ufw-own -m addrtype --dst-type LOCAL -j RETURN', 'ufw-own -j DROP']
  t.same(judge('ACCEPT', ...localOnly), {
    said: 'fail 67',
    remedy: 'sudo ufw allow in on eth1 to any port 67 proto udp',
  })
})
