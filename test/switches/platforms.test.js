import fc from 'fast-check'
import t from 'tap'
import { parseSwitchPlatform } from '../../dist/base/switch-platforms.js'
import { readClient } from '../../dist/dhcp/client.js'
import { decode } from '../../dist/dhcp/codec.js'
import { imageIn } from '../../dist/switches/image.js'
import { PLATFORMS } from '../../dist/switches/platforms.js'
import { withChecksum } from '../../dist/switches/vendors/nxos.js'
import { matches } from '../support/match.js'
import { buildDhcp, hex, ipxe, pxe } from '../support/packets.js'
import { PORT_ID, SENDS } from '../support/ztp-devices.js'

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
  matches(t, image('assets/eos/a b.swi'), {
    url: 'http://z/assets/eos/a%20b.swi',
    asset: 'eos/a b.swi',
    name: 'a_b.swi',
  })
  matches(t, image('/upstream/nos/x.bin'), { url: 'http://z/upstream/nos/x.bin', asset: undefined })
  t.equal(image(''), undefined)
  for (const bad of ['../state/token', 'ftp://host/x', { url: 'x' }])
    t.throws(() => image(bad), /image must be/)
  const property = fc.property(fc.string({ unit: 'binary-ascii' }), (text) => {
    const { url, name } = image(`http://host/${text}`)
    return !/[\s'"`$;|\\<>(){}#!*]/.test(url + name)
  })
  t.doesNotThrow(() => fc.assert(property, SEEDED))
})
