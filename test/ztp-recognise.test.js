import fc from 'fast-check'
import t from 'tap'
import { parseSwitchPlatform } from '../dist/base/switch-platforms.js'
import { readClient } from '../dist/dhcp/client.js'
import { decode } from '../dist/dhcp/codec.js'
import { NETWORK_FILTERS as filters } from '../dist/render/network-filters.js'
import { imageIn } from '../dist/switches/image.js'
import { withChecksum } from '../dist/switches/vendors/nxos.js'
import { PLATFORMS } from '../dist/switches/platforms.js'
import { buildDhcp, hex, ipxe, pxe } from './support/packets.js'
import { PORT_ID, SENDS } from './support/ztp-devices.js'

const SEEDED = { seed: 5, numRuns: 300 }
const read = (options) => readClient(decode(buildDhcp({ mac: '00:00:5e:00:53:01', options })).message)
const seen = (options) => {
  const { platform, manufacturer, product, serial } = read(options).facts
  return [platform, manufacturer, product, serial].map((fact) => fact ?? '-').join(' | ')
}

t.test('a DISCOVER gives platform, maker, model and serial', async (t) => {
  const usual = (platform) => SENDS[platform]('SER1234').options
  for (const [options, expected] of [
    [usual('onie'), 'onie | accton | as7712_32x | SER1234'],
    [{ ...usual('onie'), 61: hex('0100005e005301') }, 'onie | accton | as7712_32x | -'],
    [usual('cumulus'), 'cumulus | - | - | -'],
    [usual('sonic'), 'sonic | - | AS7712-32X | SER1234'],
    [{ 61: 'SONiC##N.A##N.A' }, 'sonic | - | - | -'],
    [usual('arista'), 'arista | Arista | DCS-7050S-64 | SER1234'],
    [{ 60: 'Arista;vEOS' }, 'arista | Arista | vEOS | -'],
    [usual('iosxe'), 'iosxe | Cisco | C9300L-24UXG-4X | SER1234'],
    [{ ...usual('iosxe'), 61: PORT_ID }, 'iosxe | Cisco | C9300L-24UXG-4X | -'],
    [{ 61: PORT_ID }, 'iosxe | Cisco | - | -'],
    [usual('nxos'), 'nxos | Cisco | - | SER1234'],
    [{ ...usual('nxos'), 60: 'Cisco N9K-C93180YC-FX' }, 'nxos | Cisco | N9K-C93180YC-FX | SER1234'],
    [usual('iosxr'), 'iosxr | Cisco | NCS-5508 | SER1234'],
    [{ 77: 'xr-config', 61: 'Not Specified' }, 'iosxr | Cisco | - | -'],
    [{ ...usual('iosxr'), 77: 'iPXE' }, 'iosxr | Cisco | NCS-5508 | SER1234'],
    [usual('junos'), 'junos | Juniper | qfx10002-36q | SER1234'],
    [{ 60: 'Juniper:ex4400-24x:ser1' }, 'junos | Juniper | ex4400-24x | ser1'],
    [{ 60: 'Juniper-ex2200-48t-4g' }, 'junos | Juniper | ex2200-48t-4g | -'],
    [{ 60: 'Juniper-QFX5120-48YM' }, 'junos | Juniper | QFX5120-48YM | -'],
    [usual('aoscx'), 'aoscx | Aruba | JL659A 6300 | -'],
  ]) {
    t.equal(seen(options), expected)
    t.equal(read(options).firmware, undefined, 'and it is no PXE client')
  }
})

t.test('what only resembles a switch is not one', async (t) => {
  const classes = ['MSFT 5.0', 'udhcp 1.35.0', 'ArubaAP', 'ArubaInstantAP', 'Cisco AP c2700', 'AristaAP']
  classes.push('Aruba JL322A 2930M-48G-PoE+ Switch dslforum.org')
  for (const options of [{}, { 61: '\0laptop' }, pxe(9), ipxe(9), ...classes.map((name) => ({ 60: name }))])
    t.equal(read(options).switch, undefined, JSON.stringify(options[60]))
})

t.test('no bytes in the identifying options make recognition throw', async (t) => {
  const bytes = fc.uint8Array({ maxLength: 40 }).map((array) => Buffer.from(array))
  const noise = fc.dictionary(fc.constantFrom('12', '60', '61', '77', '124'), bytes)
  const property = fc.property(fc.constantFrom(...Object.values(SENDS)), noise, (sends, more) => {
    const { serial = '' } = read({ ...sends('SER1234').options, ...more }).facts
    return /^[ -\uffff]*$/.test(serial)
  })
  t.doesNotThrow(() => fc.assert(property, SEEDED))
})

t.test('a stated platform may be spelled as inventories do', async (t) => {
  const spellings = [
    'EOS',
    'arista_eos',
    'Arista',
    'Cisco NX-OS',
    'ios-xe',
    'Cumulus Linux',
    'ArubaOS-CX',
    'linux',
  ]
  t.same(spellings.map(parseSwitchPlatform), [
    'arista',
    'arista',
    'arista',
    'nxos',
    'iosxe',
    'cumulus',
    'aoscx',
    undefined,
  ])
})

t.test("POAP's checksum is line 2, and replaces a stale one", async (t) => {
  const sealed = '#!/bin/env python3\n#md5sum="ce7afeacde091a5dcda7c7570153931b"\nprint("hi")\n'
  t.equal(withChecksum('#!/bin/env python3\nprint("hi")\n'), sealed)
  t.equal(withChecksum('#!/bin/env python3\n#md5sum="0"\nprint("hi")\n'), sealed)
})

t.test('a configuration gets the marks that its platform needs, once', async (t) => {
  const { os10, iosxr } = PLATFORMS
  const both = '# PRE-CONFIG\n# POST-CONFIG\nhostname a\n'
  for (const config of ['hostname a\r\n', '# POST-CONFIG\nhostname a\n', both, both.replace('\n', '\n\n')])
    t.equal(os10.frame(config), both)
  t.equal(os10.frame('# PRE-CONFIG\nx'), '# PRE-CONFIG\nx\n# POST-CONFIG\n')
  t.equal(iosxr.frame(iosxr.frame('hostname a\n')), '!! IOS XR\nhostname a\n')
  t.equal(iosxr.frame('#!/bin/bash\n'), '#!/bin/bash\n')
})

t.test("an image's URL and name are inert whatever the args say", async (t) => {
  const image = (value) => imageIn({ image: value }, 'http://z')
  t.match(image('assets/eos/a b.swi'), {
    url: 'http://z/assets/eos/a%20b.swi',
    asset: 'eos/a b.swi',
    name: 'a_b.swi',
  })
  t.match(image('/upstream/nos/x.bin'), { url: 'http://z/upstream/nos/x.bin', asset: undefined })
  t.equal(image(''), undefined)
  for (const bad of ['../state/token', 'ftp://host/x', { url: 'x' }])
    t.throws(() => image(bad), /image must be/)
  const property = fc.property(fc.string({ unit: 'binary-ascii' }), (text) => {
    const { url, name } = image(`http://host/${text}`)
    return !/[\s'"`$;|\\<>(){}#!*]/.test(url + name)
  })
  t.doesNotThrow(() => fc.assert(property, SEEDED))
})

t.test('network filters', async (t) => {
  for (const [name, args, expected] of [
    ['ip_add', ['192.0.2.255/23', '1'], '192.0.3.0/23'],
    ['ip_add', ['2001:db8::ffff', 1], '2001:db8::1:0'],
    ['ip_host', ['192.0.2.77/24', 5], '192.0.2.5/24'],
    ['ip_host', ['192.0.2.0 255.255.255.0', -2], '192.0.2.254/24'],
    ['ip_subnet', ['192.0.2.0/24', 31, 3], '192.0.2.6/31'],
    ['ip_subnet', ['2001:db8::/48', 64, 10], '2001:db8:0:a::/64'],
    ['ip_peer', ['192.0.2.7/31'], '192.0.2.6/31'],
    ['ip_peer', ['192.0.2.5/30'], '192.0.2.6/30'],
    ['ip_address', ['2001:DB8:0::1/64'], '2001:db8::1'],
    ['ip_network', ['192.0.2.77/26'], '192.0.2.64/26'],
    ['prefix_length', ['255.255.254.0'], 23],
    ['prefix_length', ['::/0'], 0],
    ['netmask', [0], '0.0.0.0'],
    ['netmask', ['192.0.2.1/26'], '255.255.255.192'],
    ['wildcard', ['/26'], '0.0.0.63'],
    ['mac', ['00-00-5E-00-53-01'], '00:00:5e:00:53:01'],
    ['mac', ['00005e005301', 'cisco'], '0000.5e00.5301'],
    ['mac', ['0000.5e00.5301', 'hp'], '00005e-005301'],
    ['port_range', ['swp1-3, 7'], ['swp1', 'swp2', 'swp3', 'swp7']],
    ['port_range', ['xe-0/0/1-xe-0/0/2,Po1'], ['xe-0/0/1', 'xe-0/0/2', 'Po1']],
    ['port_range', ['Ethernet0-8', 4], ['Ethernet0', 'Ethernet4', 'Ethernet8']],
    ['port_range', [[10, '08-09']], ['10', '08', '09']],
    ['compact_range', [[12, 10, '11', 20, 10]], '10-12,20'],
    ['compact_range', [['Et1/2', 'Et1/1', 'Et2/1']], 'Et1/1-2,Et2/1'],
  ])
    t.strictSame(filters[name](...args), expected, `${name} ${args}`)

  for (const [name, args, message] of [
    ['ip_add', ['255.255.255.255', 1], /plus 1 is no address/],
    ['ip_add', ['192.0.2.256', 1], /needs an address/],
    ['ip_add', ['192.0.2.1'], /not undefined/],
    ['ip_host', ['192.0.2.0/30', 4], /has no address number 4/],
    ['ip_host', ['192.0.2.0', 1], /needs a prefix length/],
    ['ip_subnet', ['192.0.2.0/24', 23], /has no \/23/],
    ['ip_peer', ['192.0.2.4/30'], /needs one end/],
    ['netmask', ['255.0.255.0'], /needs a prefix length/],
    ['mac', ['00005e005301', 'dots'], /use colon, hyphen/],
    ['port_range', ['swp4-1'], /needs ranges/],
    ['port_range', ['Et1/1-2/4'], /needs ranges/],
    ['port_range', ['1-99999999999'], /at most/],
  ])
    t.throws(() => filters[name](...args), message, `${name} ${args}`)

  const roundTrip = fc.property(fc.uniqueArray(fc.nat(60)), (numbers) => {
    const back = filters.port_range(filters.compact_range(numbers)).map(Number)
    return back.join() === numbers.toSorted((a, b) => a - b).join()
  })
  t.doesNotThrow(() => fc.assert(roundTrip, SEEDED))
})
