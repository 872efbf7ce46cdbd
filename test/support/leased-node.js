// A machine on the bench that knows only what its lease tells it.
import { chmodSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Node } from './node.js'
import { makeSite } from './site.js'

const HOOK = `#!/bin/sh
[ "$1" = bound ] || exit 0
ip address replace "$ip/24" dev "$interface"
[ -z "$router" ] || ip route replace default via "$router"
echo "GOT {\\"ip\\":\\"$ip\\",\\"router\\":\\"$router\\",\\"dns\\":\\"$dns\\",\\"domain\\":\\"$domain\\",\\"ntp\\":\\"$ntpsrv\\"}"
`

/** `ip netns exec` gives each command a mount namespace, in which the resolvers can be its own. */
export const withResolvers = (file, ...command) => [
  'sh',
  ['-c', 'mount --bind "$0" /etc/resolv.conf && exec "$@"', file, ...command],
]

/** A new node on the bridge of `host`, with its `lease`. What `resolving` runs uses the lease's resolver and domain. */
export async function leasedNode(t, host, name, mac = undefined) {
  const dir = makeSite(t, { hook: HOOK })
  const [hook, resolvers] = [join(dir, 'hook'), join(dir, 'resolvers')]
  chmodSync(hook, 0o755)
  const node = host.plug(new Node(t), { mac })
  const { stdout } = await node.run('busybox', [
    'udhcpc',
    '-fnq',
    '-i',
    'eth0',
    '-s',
    hook,
    '-x',
    `hostname:${name}`,
  ])
  const lease = JSON.parse(/GOT (.*)/.exec(stdout)[1])
  writeFileSync(resolvers, `nameserver ${lease.dns}\nsearch ${lease.domain}\n`)
  const resolving = { run: (command, args) => node.run(...withResolvers(resolvers, command, ...args)) }
  return Object.assign(node, { lease, resolving })
}
