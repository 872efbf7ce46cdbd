import {
  chmodSync,
  chownSync,
  lstatSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
} from 'node:fs'
import { join } from 'node:path'
import iconv from 'iconv-lite'
import t from 'tap'
import { historySite } from '../../support/history-site.js'
import { matches } from '../../support/match.js'
import { hostsCsv, rackSite, server, upTo } from '../../support/rack.js'
import { makeSite, writeFiles } from '../../support/site.js'
import { workbook } from '../../support/workbook.js'

t.setTimeout(120_000)
const CSV = 'config/hosts.csv'
const YAML = 'config/zygote.yml'
const MAC = server(2).mac
const NEW = { name: 'web-2', ip: '192.0.2.12', tags: ['rack4', 'gpu'] }
const read = (site, file) => readFileSync(join(site.dir, file))

/** Each case is a file, the change to cn1 or cn2, and the file after it. */
async function check(t, file, cases) {
  const site = await rackSite(t, 2)
  for (const [before, machine, change, after] of cases) {
    writeFiles(site.dir, { [file]: before })
    const { status, json } = await site.set(machine, change)
    t.equal(status, 200, json.error)
    t.equal(read(site, file).toString('latin1'), Buffer.from(after).toString('latin1'))
    if (change.name) t.equal(json.machine.name, change.name, 'it is in force')
  }
}

t.test('a sheet keeps its encoding, delimiter, line ends, comments and columns', async (t) => {
  const sheet = (rows, delimiter, ending) => rows.map((row) => row.join(delimiter) + ending).join('')
  const top = [
    ['Lieferung für Rack 4'],
    [],
    ['Hostname', 'Notiz', 'Serial No', 'IP Address', 'Tags'],
    ['# geprüft'],
  ]
  const old = ['web-1', '"zwei\nZeilen, ""€"""', 'CN1', 'TBD', '']
  const encodings = [
    ['utf-8', ''],
    ['utf-8', '\ufeff'],
    ['windows-1252', ''],
    ['utf-16le', '\ufeff'],
    ['utf-16le', ''],
    ['utf-16be', '\ufeff'],
    ['utf-32le', '\ufeff'],
    ['utf-32be', '\ufeff'],
  ]
  const cases = encodings.flatMap(([encoding, mark], index) =>
    ['\n', '\r\n', '\r', '\r\r\n'].flatMap((ending, at) => {
      const delimiter = [',', ';', '\t', '|'][(index + at) % 4]
      const file = (...rows) =>
        iconv.encode(mark + sheet([...top, ...rows], delimiter, ending), encoding, { addBOM: false })
      return [
        [file(old), 'cn2', { ...NEW, name: 'büro-2' }, file(old, ['büro-2', '', 'CN2', NEW.ip, 'rack4 gpu'])],
        [file(old, ['#']), 'cn1', NEW, file(['web-2', old[1], 'CN1', NEW.ip, 'rack4 gpu'], ['#'])],
      ]
    }),
  )
  await check(t, CSV, cases)
})

t.test('a sheet gets only the columns and cells that it needs', (t) =>
  check(t, CSV, [
    [
      'mac\n02:00:00:00:00:01',
      'cn2',
      NEW,
      `mac,name,ip,tags\n02:00:00:00:00:01\n${MAC},web-2,192.0.2.12,rack4 gpu`,
    ],
    ['sn;a;b\nCN1\nsn;a;b\nCN2;x\n', 'cn1', { name: 'x1' }, 'sn;a;b;name\nCN1;;;x1\nsn;a;b;name\nCN2;x\n'],
    ['"name","mac","serial"\n', 'cn2', { name: 'x2' }, `"name","mac","serial"\n"x2","${MAC}","CN2"\n`],
    [
      'serial, tags, ip\nCN1, "a, b", 192.0.2.1/24\n',
      'cn1',
      { add_tags: ['c'], remove_tags: ['A'], ip: '192.0.2.9' },
      'serial, tags, ip\nCN1, "b, c", 192.0.2.9/24\n',
    ],
    [
      '# name,serial,ip,\nx,CN1,192.0.2.1,',
      'cn1',
      { ip: '', tags: ['a'] },
      '# name,serial,ip,,tags\nx,CN1,,,a',
    ],
    ['# none yet\n', 'cn2', { name: 'x2' }, `# none yet\nname,mac,serial,ip,tags\nx2,${MAC},CN2,,\n`],
  ]),
)

t.test('hosts in YAML keep their style and comments', (t) => {
  const flow = `{ name: web-2, mac: "${MAC}", serial: CN2, ip: 192.0.2.12, tags: [rack4, gpu] }`
  const block = 'hosts:\r\n- name: "old" # first\r\n  serial: CN1\r\n  args:\r\n    motd: |\r\n      hi\r\n'
  return check(t, YAML, [
    [
      'hosts:\n  - { serial: CN1 } # one\n\n# end\nrules: []',
      'cn2',
      NEW,
      `hosts:\n  - { serial: CN1 } # one\n  - ${flow}\n\n# end\nrules: []`,
    ],
    ['hosts: [{ serial: CN1 }]', 'cn2', NEW, `hosts: [{ serial: CN1 }, ${flow}]`],
    [
      '{"hosts": [\n  {"serial": "CN1", "name": "a"}\n]}',
      'cn1',
      { name: '007' },
      '{"hosts": [\n  {"serial": "CN1", "name": "007"}\n]}',
    ],
    [block, 'cn2', { name: 'no' }, `${block}- name: "no"\r\n  mac: "${MAC}"\r\n  serial: CN2\r\n`],
    [block, 'cn1', NEW, `${block.replace('"old"', 'web-2')}  ip: 192.0.2.12\r\n  tags: [rack4, gpu]\r\n`],
    [
      'hosts:\n  - serial: CN1\n    ip: # later\n    name:\n',
      'cn1',
      { name: 'a', ip: NEW.ip },
      'hosts:\n  - serial: CN1\n    ip: 192.0.2.12 # later\n    name: a\n',
    ],
    [
      'hosts:\n  - serial: CN1\n    tags:\n      - a # why\n      - b\n',
      'cn1',
      { tags: ['a', 'c'], name: 'x' },
      'hosts:\n  - serial: CN1\n    tags:\n      - a # why\n      - c\n    name: x\n',
    ],
    [
      'hosts:\n  - { serial: CN1, tags: a, ip: 192.0.2.1 }\n',
      'cn1',
      { ip: '', name: 'x', add_tags: ['b'] },
      'hosts:\n  - { serial: CN1, tags: [a, b], name: x }\n',
    ],
    [
      'hosts:\n  - serial: CN1\n    ip: 192.0.2.1\n',
      'cn1',
      { ip: '', name: 'x' },
      'hosts:\n  - serial: CN1\n    name: x\n',
    ],
    [
      'hosts:\n  - { serial: CN9, tags: &t [a] }\n  - { serial: CN1, tags: *t }\n',
      'cn1',
      { add_tags: ['b'] },
      'hosts:\n  - { serial: CN9, tags: &t [a] }\n  - { serial: CN1, tags: [a, b] }\n',
    ],
  ])
})

t.test('a site with no hosts gets a sheet, and many at once lose nothing', async (t) => {
  const site = await rackSite(t, 12)
  const second = await historySite(t, site.dir, { state: makeSite(t) })
  for (const n of upTo(6)) await second.chain(server(n))
  const answers = await Promise.all(
    upTo(12).map((n) =>
      (n <= 6 ? second : site).post(`/api/machines/cn${n}/host`, {
        json: { name: `n${n}`, ip: `192.0.2.${Math.min(n, 11)}` },
      }),
    ),
  )
  t.strictSame(
    answers.map(({ status }) => status).sort(),
    [...Array(11).fill(200), 409],
    'two wanted one address',
  )
  t.equal((await site.select('listed=yes')).json.machines.length, 11)
  t.strictSame(readdirSync(join(site.dir, 'config')), ['cells.yml', 'hosts.csv'])
})

t.test('mode, owner and a symbolic link stay', async (t) => {
  const site = await rackSite(t, 1, { [CSV]: hostsCsv(300) })
  const [link, real] = [join(site.dir, CSV), join(site.dir, 'export.csv')]
  renameSync(link, real)
  symlinkSync(real, link)
  chmodSync(real, 0o640)
  if (process.getuid() === 0) chownSync(real, 1234, 4321)
  const { mode, uid, gid } = statSync(real)
  matches(t, (await site.set('node-300', { add_tags: ['spare'] })).json, {
    machine: null,
    host: { tags: ['rack5', 'spare'] },
  })
  matches(t, statSync(real), { mode, uid, gid })
  t.ok(lstatSync(link).isSymbolicLink())
})

t.test('a machine is listed by what is its alone, and never by a formula', async (t) => {
  const site = await rackSite(t, 0)
  for (const [n, serial] of [
    [1, 'SAME1'],
    [2, 'SAME1'],
    [3, '=cmd|x'],
  ])
    await site.chain({ ...server(n), serial })
  for (const n of [2, 3]) await site.set(server(n).mac, { name: `n${n}` })
  t.equal(String(read(site, CSV)), `name,mac,serial,ip,tags\nn2,${MAC},,,\nn3,${server(3).mac},,,\n`)
  t.equal((await site.api(`/machines/${server(1).mac}`)).name, 'DEL-SAME1')
  for (const n of upTo(12)) await site.chain({ ...server(20 + n), serial: 'SAME2' })
  writeFiles(site.dir, { [CSV]: 'name,serial\n' })
  await site.set(server(32).mac, { name: 'n32' })
  t.equal(
    String(read(site, CSV)),
    `name,serial,mac\nn32,,${server(32).mac}\n`,
    'however many share the serial',
  )
  writeFiles(site.dir, { [CSV]: 'name,serial\nboth,SAME1\n' })
  t.match((await site.set(MAC, { name: 'one' })).json.error, /^Both .* fit host both/)
})

t.test('what cannot be done is refused, and changes nothing', async (t) => {
  const files = {
    [CSV]: Buffer.from('name,serial,ip,note\nweb-1,CN1,192.0.2.11,café\n', 'latin1'),
    [YAML]:
      'networks: [{ subnet: 192.0.2.0/24, router: 192.0.2.1, mode: "off" }]\nhosts:\n  - { serial: CN4, tags: &t [a] }\n  - { serial: CN5, tags: *t }\n',
  }
  const site = await rackSite(t, 4, files)
  const refused = async (machine, change, error) =>
    matches(t, await site.set(machine, change), { json: { error } })
  for (const [change, error] of [
    [{ ip: '192.0.2.11' }, /reserved for host web-1 at config\/hosts.csv:2/],
    [{ ip: '192.0.2.1' }, /is the router/],
    [{ ip: '192.0.2.255' }, /not an address that a machine can have on 192.0.2.0\/24/],
    [{ ip: '192.0.3.5' }, /not an address that a machine can have/],
    [{ ip: '192.0.2' }, /not an IPv4 address/],
    [{ name: 'WEB-1' }, /belongs to host web-1/],
    [{ name: 'cn3' }, /already means DEL-CN3/],
    [{ name: 'burnin' }, /is the name of a cell/],
    [{ name: '192.0.2.7' }, /it is an address/],
    [{ name: 'a\nb' }, /cannot be a name/],
    [{ tags: ['=1+1'] }, /cannot be a tag/],
    [{ name: 'узел' }, /was left as it is.*encoding/],
    [{}, /give it a name/],
  ])
    await refused('cn2', change, error)
  await refused('cn4', { tags: ['b'] }, /more than the one host/)
  for (const path of [CSV, 'config']) {
    chmodSync(join(site.dir, path), 0o555)
    await refused(
      'cn2',
      { name: 'x' },
      /^config\/hosts.csv is read-only for Zygote.*by hand: \{ mac: "52:54:00:00:00:02", serial: CN2, name: x \}$/,
    )
    chmodSync(join(site.dir, path), 0o755)
  }
  writeFiles(site.dir, { 'config/cells.yml': 'index: [' })
  await refused('cn2', { name: 'x' }, /Mend it first: config\/cells.yml/)
  for (const [file, content] of Object.entries(files)) t.same(read(site, file), Buffer.from(content))
  t.strictSame(readdirSync(join(site.dir, 'config')), ['cells.yml', 'hosts.csv', 'zygote.yml'])

  const book = await rackSite(t, 1, {
    'config/hosts.xlsx': workbook({
      hosts: [
        ['name', 'serial'],
        ['a', 'CN9'],
      ],
    }),
  })
  t.match((await book.set('cn1', { name: 'x' })).json.error, /Zygote does not write workbooks/)
})
