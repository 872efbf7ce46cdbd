// Power-on until the cell's script has run, on real firmware.
import { readFileSync } from 'node:fs'
import { Node } from '../test/support/node.js'
import { compare, seconds, verdict, zygote } from './measure.js'
import { dnsmasq, nginx, publicFolder } from './peers.js'

const SCRIPT = '#!ipxe\necho ARRIVED\nprompt\n'
const RANGE = '--dhcp-range=192.0.2.100,192.0.2.200'
const URL = 'http://192.0.2.1:7000/boot.ipxe'
const chainload = (loader = 'ipxe.efi') => [
  '--dhcp-match=set:ipxe,175',
  '--dhcp-match=set:efi,option:client-arch,7',
  '--dhcp-boot=tag:!ipxe,tag:!efi,undionly.kpxe',
  `--dhcp-boot=tag:!ipxe,tag:efi,${loader}`,
  `--dhcp-boot=tag:ipxe,${URL}`,
]
// dnsmasq can end the IPv6 wait too, but only by advertising a prefix to the whole link.
const TUNING = [
  '--no-ping',
  '--dhcp-option=encap:175,176,1b',
  '--enable-ra',
  '--dhcp-range=fd00::,ra-only',
  '--ra-param=br0,0,0',
]

function link(scope) {
  const node = new Node(scope).bridge('br0', '192.0.2.1/24')
  // A link that is up already, as behind a switch.
  const neighbour = node.plug(new Node(scope), { address: '192.0.2.2/24' })
  return { node, addAddressServer: () => dnsmasq(scope, neighbour, 67, RANGE, '--no-ping') }
}

const powerOn = (node, firmware) => seconds(() => node.qemu(firmware).sees(/ARRIVED/))

const peer = (firmware, args) => async (scope) => {
  const { node } = link(scope)
  const loaders = ['undionly.kpxe', 'ipxe.efi', 'snponly.efi'].map((name) => [
    name,
    readFileSync(`/usr/lib/ipxe/${name}`),
  ])
  const root = publicFolder(scope, { 'boot.ipxe': SCRIPT, ...Object.fromEntries(loaders) })
  if (args.includes('--enable-ra')) node.ip('address add fd00::1/64 dev br0 nodad')
  await nginx(scope, node, root)
  await dnsmasq(scope, node, 67, '--enable-tftp', `--tftp-root=${root}`, ...args)
  return powerOn(node, firmware)
}

const ours = (firmware, mode, files) => async (scope) => {
  const { node, addAddressServer } = link(scope)
  if (mode === 'proxy') await addAddressServer()
  await zygote(scope, node, { 'cells/c/boot.njk': SCRIPT, ...files }, { name: 'br0', mode })
  await node.zygote('queue', 'add', 'DEL-AB12', 'c')
  return powerOn(node, firmware)
}

export default async function () {
  for (const [firmware, least] of [
    ['bios', 4],
    ['uefi', 2.5],
  ]) {
    const times = await compare(`Power-on to cell script, ${firmware.toUpperCase()}`, 's', {
      'dnsmasq and nginx': peer(firmware, [RANGE, ...chainload()]),
      'dnsmasq tuned': peer(firmware, [RANGE, ...chainload(), ...TUNING]),
      Zygote: ours(firmware, 'auto'),
      'Zygote as proxy': ours(firmware, 'proxy'),
      ...(firmware === 'uefi' && {
        'dnsmasq tuned, with snponly.efi': peer(firmware, [RANGE, ...chainload('snponly.efi'), ...TUNING]),
        'Zygote with ipxe.efi': ours(firmware, 'auto', { 'config/zygote.yml': 'boot: { snponly: false }' }),
      }),
    })
    verdict('times faster than the usual recipe', times['dnsmasq and nginx'] / times.Zygote, { least })
    verdict('times faster than dnsmasq tuned', times['dnsmasq tuned'] / times.Zygote)
  }
}
