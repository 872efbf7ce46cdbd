import t from 'tap'
import { bench, needs, Node } from '../support/lab.js'
import { matches, phrase } from '../support/match.js'
import { BIN, makeSite } from '../support/site.js'

const lab = needs('nft', 'dnsmasq', 'setpriv', '/usr/lib/ipxe/undionly.kpxe')
t.jobs = 3

/** The findings as lines of text, which is how patterns read best. Each that is not good must have a remedy. */
async function doctor(t, node, args, { wrapper = [], env } = {}) {
  const [command, ...rest] = [...wrapper, process.execPath, BIN, 'doctor', '--json', ...args]
  const { stdout, code } = await node.run(command, rest, { env })
  const found = JSON.parse(stdout)
  t.same(
    found.filter(({ status, remedy }) => ['warn', 'fail'].includes(status) && !remedy),
    [],
  )
  t.equal(code, Number(found.some(({ status }) => status === 'fail')))
  return {
    found,
    code,
    text: found.map(({ status, check, message }) => `${status} ${check} ${message}`).join('\n'),
  }
}

t.test('a sound server passes; a firewall is found, and its remedy works', { ...lab }, async (t) => {
  const { node, dir } = await bench(t, {}, { env: { ZYGOTE_TOKEN: 'lab-token' } })
  const client = node.plug(new Node(t), { address: '192.0.2.9/24' })
  const remotely = () => doctor(t, client, ['--dir', dir, '--server', '192.0.2.1', '--token', 'lab-token'])
  const sound = await doctor(t, node, ['--dir', dir])
  t.equal(sound.code, 0)
  for (const check of ['privileges', 'interface', 'ports', 'firewall', 'dhcp', 'pool', 'loaders'])
    t.match(sound.text, phrase(`ok ${check} `))
  t.match(
    sound.text,
    /disk .* is free[^]*ok tftp Fetched undionly.kpxe from 192.0.2.1 \(\d+.*\nok http Fetched/,
  )

  const input = `table inet guard {
    set web { type inet_service; flags interval; elements = { 6990-7010 } }
    chain lan { udp dport { 67, 4011 } accept; tcp dport @web accept; ip saddr 198.51.100.0/24 udp dport 514 accept; }
    chain input {
      type filter hook input priority 0; policy drop;
      ct state vmap { established : accept, related : accept, invalid : drop }
      iif lo accept
      iifname "eth*" udp dport 69 accept
      iifname "br*" jump lan
    }
  }`
  t.equal((await node.run('nft', ['-f', '-'], { input })).code, 0)
  const { found, text } = await doctor(t, node, ['--dir', dir])
  t.match(
    text,
    phrase(
      'fail firewall The chain inet guard input drops TFTP (UDP 69), syslog (UDP 514), DNS (UDP 53), DNS (TCP 53), NTP (UDP 123) on br0.',
    ),
  )
  t.match((await remotely()).text, /fail tftp Could not fetch.*\nok http/, 'the kernel agrees')

  await node.run('sh', ['-c', found.find(({ check }) => check === 'firewall').remedy.replaceAll('sudo ', '')])
  t.match((await doctor(t, node, ['--dir', dir])).text, phrase('ok firewall'))
  matches(t, await remotely(), { code: 0, text: /ok tftp/ })
})

t.test('with no server it finds taken ports, a rival and missing loaders', { ...lab }, async (t) => {
  const dir = makeSite(t)
  const node = new Node(t).bridge('br0', '192.0.2.1/24')
  const flags = [
    '--no-daemon',
    '--conf-file=/dev/null',
    '--port=0',
    '--leasefile-ro',
    '--no-ping',
    '--log-dhcp',
  ]
  const rival = node
    .plug(new Node(t), { address: '192.0.2.2/24' })
    .start('dnsmasq', [...flags, '--dhcp-range=192.0.2.50,192.0.2.60'])
  await rival.waitFor(/IP range/)
  await node.start('dnsmasq', [...flags, '--enable-tftp', `--tftp-root=${dir}`]).waitFor(/TFTP root/)

  t.match(
    (await doctor(t, node, ['--dir', dir])).text,
    /warn server No server is running[^]*warn interface No interface is named/,
  )
  t.notMatch(rival.output, 'DISCOVER', 'no probe is sent unless an interface is named')

  const { text } = await doctor(t, node, ['--dir', dir, '-i', 'br0', '-i', 'br9', '--mode', 'full'], {
    env: { ZYGOTE_LOADER_PATH: dir },
  })
  t.match(text, /fail ports TFTP \(UDP 69\) on br0 is in use by dnsmasq \(process \d+\)/)
  t.match(text, phrase('fail dhcp Another DHCP server, 192.0.2.2, has answered on br0'))
  t.match(text, phrase('fail interface There is no interface "br9". Did you mean "br0"?'))
  t.match(text, phrase('fail loaders undionly.kpxe is missing'))
  t.match((await doctor(t, node, ['--dir', dir, '-i', 'br0'])).text, /ok dhcp .*it gives the addresses/)
})

t.test(
  'it says what is lost without privileges or koffi, and what is wrong with a site',
  { ...lab },
  async (t) => {
    const dir = makeSite(t, { 'config/zygote.yml': 'boot: { unknown: maybe }' })
    const node = new Node(t).bridge()
    const wrapper = ['setpriv', '--bounding-set', '-net_bind_service,-net_admin,-net_raw']
    const { text } = await doctor(t, node, ['--dir', dir, '-i', 'br0', '--address', '192.0.2.1/24'], {
      wrapper,
    })
    t.match(text, /fail site config\/zygote.yml:1\b/)
    t.match(
      text,
      /fail privileges .*ports of DHCP and TFTP.\nfail privileges .*give it an address.\nwarn privileges Without CAP_NET_RAW, .*about 15 s/,
    )
    t.match(text, phrase('skip firewall'))
    t.notMatch(node.ip('address show br0'), '192.0.2.1', 'it changes nothing')

    const served = await bench(
      t,
      { 'config/zygote.yml': 'http: { url: "http://192.0.2.1:7001" }' },
      { env: { ZYGOTE_NO_KOFFI: '1' } },
    )
    t.match(
      (await doctor(t, served.node, ['--dir', served.dir])).text,
      /warn privileges The server lacks .*koffi.*about 15 s[^]*fail http Could not fetch http:\/\/192.0.2.1:7001\b/,
    )
  },
)
