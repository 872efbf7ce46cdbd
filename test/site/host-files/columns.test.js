import t from 'tap'
import { readHosts } from '../../support/hosts.js'

const [A, B, C] = [1, 2, 3].map((n) => `52:54:00:00:00:0${n}`)
const read = (...lines) => readHosts(t, { 'hosts.csv': lines.join('\n') })
const argName = (header) => header.toLowerCase().replace(/\W+/g, '_').replace(/_$/, '')

t.test("a controller's columns are never the host's own", async (t) => {
  for (const header of 'MAC Address (iLO)|MAC (iDRAC9)|BMC MAC|BMC (MAC)|IPMI MAC Address|MAC (out-of-band)|Serial (PSU 1)|Switch port MAC'.split(
    '|',
  ))
    t.strictSame(
      read(`serial,${header}`, `S1,${A}`),
      { hosts: [{ serial: ['S1'], args: { [argName(header)]: A } }], problems: [] },
      header,
    )
  for (const header of [
    'IP (BMC)',
    'iLO IP',
    'iDRAC IP Address',
    'OOB IP',
    'IP address (IPMI)',
    'Hostname (XCC)',
  ])
    t.strictSame(
      read(`serial,${header}`, 'S1,192.0.2.9/24').hosts,
      [{ serial: ['S1'], bmc: { url: 'https://192.0.2.9' }, args: { [argName(header)]: '192.0.2.9/24' } }],
      header,
    )
  t.strictSame(read('serial,BMC,iLO IP', 'S1,a.example,192.0.2.9').hosts[0].bmc, { url: 'https://a.example' })
  t.strictSame(
    read('SN,BMC MAC,BMC IP,BMC Password', `S1,${A},DHCP,ABCDEFGHIJ`),
    { hosts: [{ serial: ['S1'], args: { bmc_mac: A } }], problems: [] },
    'a password without an address is no mistake, and no arg',
  )
})

t.test("every port's column is one of the host's MACs, and still an arg", async (t) => {
  for (const pair of 'NIC1 MAC Address,NIC2 MAC Address|MAC Address 1,MAC Address 2|mac1,mac2|eth0_mac,enp1s0f1 MAC|LOM 1 MAC,Embedded NIC Port 2 MAC|PXE MAC,Onboard LAN MAC'.split(
    '|',
  )) {
    const [first, second] = pair.split(',').map(argName)
    t.strictSame(
      read(pair, `${A},${B}`),
      { hosts: [{ mac: [A, B], args: { [first]: A, [second]: B } }], problems: [] },
      pair,
    )
  }
  t.strictSame(read('MAC (eth0),MAC (eth1)', `${A},${B}`).hosts, [{ mac: [A, B] }])
  for (const cell of [
    `${A} ${B}`,
    `${A}, ${B}`,
    `${A};${B};`,
    `${A}\n${B}`,
    `${A}/${B}`,
    `['${A}', '${B}']`,
    `${A}, N/A, ${B}, ${A}`,
  ])
    t.strictSame(read('name,mac', `a,"${cell}"`).hosts, [{ name: 'a', mac: [A, B] }], cell)
  t.strictSame(read('mac', '52 54 00 00 00 01').hosts, [{ mac: [A] }])
  t.match(read('NIC1 MAC', 'zz').problems[0], /^error .*:2: mac must be a MAC/)
  t.match(read('NIC1 MAC', A, A).problems[0], /^error .*:3: Duplicate MAC/)
})

t.test('beside a plain column, a fault in one that is also an arg stops nothing', async (t) => {
  const { hosts, problems } = read('serial,MAC 2', `S1,${C}`, 'S2,see label', `S3,${C}`, `S4,${B}`)
  t.strictSame(
    hosts.map(({ mac, args }) => [mac, args.mac_2]),
    [
      [undefined, C],
      [undefined, 'see label'],
      [undefined, C],
      [[B], B],
    ],
  )
  t.strictSame(
    problems.map((line) => /^\w+ \S+/.exec(line)[0]),
    [2, 3, 4].map((line) => `warning config/hosts.csv:${line}:`),
  )
})

t.test('a host may have several serials', async (t) => {
  const serials = ({ hosts }) => hosts.map(({ serial }) => serial)
  const both = [['FOC1', 'FOC2']]
  t.strictSame(serials(readHosts(t, { 'zygote.yml': 'hosts: [{ serial: [FOC1, FOC2] }]' })), both)
  t.strictSame(serials(read('name,serial', 'a,"FOC1, FOC2"')), both)
  t.strictSame(serials(read('Serial 1,Member 2 serial,Serial 3', 'FOC1,FOC2,N/A')), both)
  t.strictSame(serials(read('Serial Number,Service Tag', 'FOC1,FOC2')), both)
  t.strictSame(serials(read('serial', 'VMware-56 4d 12', '/7QA/CN12/')), [
    ['VMware-56 4d 12'],
    ['/7QA/CN12/'],
  ])
})

t.test("NetBox's export is read", async (t) => {
  t.strictSame(
    read(
      'Name,IP Address,Serial number,Platform,IPv4 Address',
      'web,2001:db8::1/64,S1,Ubuntu 22.04,192.0.2.10/24',
      'leaf,,S2,Arista EOS,',
    ),
    {
      hosts: [
        {
          name: 'web',
          serial: ['S1'],
          ip: '192.0.2.10',
          args: { ip_address: '2001:db8::1/64', platform: 'Ubuntu 22.04' },
        },
        { name: 'leaf', serial: ['S2'], platform: 'arista' },
      ],
      problems: [],
    },
  )
  t.equal(read('serial,Primary IPv4', 'S1,192.0.2.10/24').hosts[0].ip, '192.0.2.10')
  t.equal(read('serial,ip,Primary IP', 'S1,,192.0.2.10/24').hosts[0].ip, undefined)
  t.match(read('serial,ip', 'S1,192.0.2.0/24').problems[0], /^error .*ip must be an IPv4 address/)
  t.match(read('serial,ip', 'S1,2001:db8::1/64').problems[0], /^warning .*is not reserved/)
  t.match(read('serial,platform', 'S1,juno').problems[0], /^warning .*Did you mean "junos"/)
  t.match(read('serial,MAC Adress', `S1,${A}`).problems[0], /^warning .*Did you mean "mac address"/)
})

t.test('placeholders stand for nothing', async (t) => {
  t.strictSame(
    read(
      'uuid,name,mac,serial,ip,cell',
      `#N/A,N/A,${A},N/A,n/a,-`,
      `None,N/A,${B},N/A,TBD,`,
      '-,default,00:00:00:00:00:00,S3,11.11.11.11,',
    ),
    {
      hosts: [{ mac: [A] }, { mac: [B] }, { name: 'default', serial: ['S3'], ip: '11.11.11.11' }],
      problems: [],
    },
  )
  const warning = (file, line, text) =>
    `warning config/${file}:${line}: No machine will be recognised as this host, because "${text}" is a placeholder. Give it a real mac, serial or uuid.`
  t.strictSame(read('name,mac,serial', 'a,,Default string', 'b,TBD,').problems, [
    warning('hosts.csv', 2, 'Default string'),
    warning('hosts.csv', 3, 'TBD'),
  ])
  t.strictSame(readHosts(t, { 'zygote.yml': 'hosts:\n- { serial: N/A }' }).problems, [
    warning('zygote.yml', 2, 'N/A'),
  ])
})
