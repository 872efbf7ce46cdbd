import t from 'tap'
import { loadSite } from '../../dist/site/site.js'
import { readHosts } from '../support/hosts.js'
import { identitySite, mac } from '../support/identity-site.js'
import { matches } from '../support/match.js'
import { makeSite } from '../support/site.js'

t.setTimeout(120_000)

t.test('hosts.csv as people save it', async (t) => {
  const read = (content) =>
    loadSite({ dir: makeSite(t, { 'config/hosts.csv': content }) }).hosts.all.map(
      ({ name, mac, serial, ip, args }) => ({ name, mac, serial, ip, args }),
    )
  const clean = 'name,mac,serial,ip,rack\nzoë,52:54:00:00:00:01,0012,192.0.2.10,"A, €1"\nb,,0013,,\n'
  const expected = [
    { name: 'zoë', mac: ['52:54:00:00:00:01'], serial: ['0012'], ip: 0xc000020a, args: { rack: 'A, €1' } },
    { name: 'b', mac: [], serial: ['0013'], ip: undefined, args: {} },
  ]
  const variants = {
    clean,
    'byte-order mark and CRLF': `\ufeff${clean.replaceAll('\n', '\r\n')}`,
    'UTF-16 with tabs': Buffer.from(`\ufeff${clean.replace(/,(?! )/g, '\t')}`, 'utf16le'),
    'Windows-1252 with semicolons': Buffer.from(
      `sep=;\n${clean.replace(/,(?! )/g, ';').replace('€', '\x80')}`,
      'latin1',
    ),
    'title and blank rows': `Serial numbers, rack 4,,,\n,,,,\n${clean.replace('\nb', '\n\n,,,,\n# spare\nb')}`,
    'other wording': clean
      .replace(/.*/, ' Host Name ,MAC Address,"Serial Number",IP address,RACK')
      .replace('52:54:00:00:00:01', '5254.0000.0001'),
    'leading zeros kept by formula': clean.replace('0012', '="0012"').replace('0013', "'0013"),
  }
  for (const [name, content] of Object.entries(variants)) t.strictSame(read(content), expected, name)
  const ambiguous = {
    'mac,serial\n5.254E+11,A': /:2: A spreadsheet has rounded this mac/,
    'a,52:54:00:00:00:01': /:1: There is no header row/,
    'MAC,MAC Address\n,': /:1: Columns "MAC" and "MAC Address" both mean mac/,
    'serial,rack\nA,one, two': /:2: "two" is under no header/,
    [`serial\n"${'A,'.repeat(200_000)}"`]: /over the limit of 256 kB/,
    [`mac\n"${'A,'.repeat(1001)}"`]: /more than the limit of 1000 MACs/,
    'serial\n"open': /not valid CSV/,
    'PK\x03\x04': /Office document/,
    'serial,name\nA,"B\nC"': /name must be one line of text/,
    [`serial\nA${',"\n"'.repeat(20_000)}`]: /over the limit of 16384 columns/,
  }
  for (const other of ['\xcc\xf3\xe1\xe5', 'zo\xc3\xab \xeb'])
    t.throws(
      () => read(Buffer.from(`serial,name\nA,${other}`, 'latin1')),
      /hosts.csv:2: The encoding .* Save the file as UTF-8/,
    )
  for (const [content, message] of Object.entries(ambiguous)) t.throws(() => read(content), message)
})

t.test('a MAC is listed again only for an address on another subnet', async (t) => {
  const M = mac(1)
  const problems = (
    rows,
    networks = '{ subnet: 10.0.0.0/16 }, { subnet: 10.1.0.0/25 }, { subnet: 10.1.0.128/25 }',
  ) =>
    readHosts(t, {
      'zygote.yml': `networks: [${networks}]`,
      'hosts.csv': ['name,mac,ip,serial,cell,rack', `a,${M},10.1.0.5,S1,exit,1`, ...rows].join('\n'),
    }).problems
  for (const row of [`b,${M},10.1.0.200`, `a,${M},10.0.0.5,S1,exit,1`, `,${M},10.0.0.5`, 'a,,10.0.0.5,S1'])
    t.strictSame(problems([row]), [], row)
  for (const rows of [
    [`b,${M},10.1.0.6`],
    [`b,${M}`],
    [`b,${M},10.0.0.5,S2`],
    [`b,${M},10.0.0.5,,reboot`],
    [`b,${M} ${mac(2)},10.0.0.5`],
    ['b,,10.0.0.5,S1'],
    [`b,${M},10.0.0.5`, `c,${M},10.0.1.5`],
    [`b,${mac(2)}`, `b,${M},10.0.0.5`],
  ])
    matches(
      t,
      problems(rows),
      [new RegExp(`^error config/hosts.csv:${2 + rows.length}: Duplicate`)],
      rows.join(' '),
    )
  matches(t, problems([`b,${M},10.0.0.5,,,2`]), [/^warning .*"rack" has no effect/])
  t.strictSame(problems([`a,${M},10.0.0.5`], ''), [], 'where no subnet is stated, by the first 24 bits')
  matches(t, problems([`b,${M},10.0.0.5`], ''), [/^warning .*a job for either name runs on it/])
  matches(t, problems([`b,${M},10.1.0.200`], ''), [/^error .*Duplicate MAC/])
})

t.test("each name of a host on two subnets is that machine's, and no other's", async (t) => {
  const site = await identitySite(t, [
    { name: 'nas', mac: mac(1), serial: 'NAS1', ip: '192.0.2.10' },
    { name: 'nas-iot', mac: mac(1), ip: '198.51.100.10' },
  ])
  for (const name of ['nas-iot', 'nas-iot', 'nas']) {
    await site.add(name)
    t.equal(await site.runs(1, { serial: 'OTHER' }), undefined, 'another machine with its adapter')
    t.equal(await site.runs(1, { serial: 'NAS1' }), 'wipe', name)
  }
})
