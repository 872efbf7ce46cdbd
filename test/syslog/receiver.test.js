import fc from 'fast-check'
import t from 'tap'
import { Secrets } from '../../dist/base/hidden.js'
import { loadSite } from '../../dist/site/site.js'
import { parseIpv4 } from '../../dist/net/ipv4.js'
import { offlineCore } from '../../dist/app/offline.js'
import { LONGEST_LINE, parseSyslog } from '../../dist/syslog/parse.js'
import { SyslogReceiver } from '../../dist/syslog/receiver.js'
import { matches } from '../support/match.js'
import { makeSite, until } from '../support/site.js'

const parse = (text) => parseSyslog(Buffer.from(text))

t.test('each format gives its severity, program and text', async (t) => {
  for (const [datagram, severity, text] of [
    ['<6>ipxe: Configuring (net0)... ok', 6, 'ipxe: Configuring (net0)... ok'],
    ['<30>Oct  3 09:05:01 debian netcfg[412]: Found link', 6, 'netcfg[412]: Found link'],
    ['<11>Oct 13 09:05:01 partman: No disk\n\0', 3, 'partman: No disk'],
    ['<14>2026-01-02T03:04:05.678+00:00 leaf-1 ztp: started', 6, 'ztp: started'],
    [
      '<165>1 2026-01-02T03:04:05Z host anaconda 77 ID4 [a@1 b="x\\]y"][c@2] \ufeffStorage é',
      5,
      'anaconda: Storage é',
    ],
    ['<12>1 - - - - - - bare', 4, 'bare'],
    [
      '<187>12: *Mar  1 00:00:42.1: %LINK-3-UPDOWN: Gi0/1',
      3,
      '12: *Mar  1 00:00:42.1: %LINK-3-UPDOWN: Gi0/1',
    ],
    ['<999>\x1b[1mno priority\x1b[0m\r\nforged line', 5, '<999>no priority  forged line'],
  ])
    t.same(parse(datagram), { severity, text })
  for (const empty of ['', '<6>', '<6>host ipxe: ', '<6>1 - - app - - -']) t.equal(parse(empty), undefined)
})

t.test('any datagram gives one bounded line, or none', async (t) => {
  const pieces = fc.oneof(
    fc
      .constantFrom(
        '<',
        '<13>',
        '<13>1 - h a - - ',
        '>',
        '1 ',
        '- ',
        '[',
        ']',
        '\\',
        ' ',
        'Oct  3 09:05:01 ',
        ': ',
        '\x1b[',
        '\n',
        '\u202e',
      )
      .map(Buffer.from),
    fc.uint8Array({ maxLength: 40 }),
    fc
      .tuple(fc.constantFrom('[', '[]', '\\', 'a ', ' ', 'x'), fc.nat(30_000))
      .map(([text, times]) => Buffer.from(text.repeat(times))),
  )
  const holds = (parts) => {
    const line = parseSyslog(Buffer.concat(parts))
    return (
      !line ||
      (line.severity >= 0 &&
        line.severity <= 7 &&
        line.text.length <= LONGEST_LINE &&
        /^[^\p{Cc}\u202e]+$/u.test(line.text))
    )
  }
  t.doesNotThrow(() => fc.assert(fc.property(fc.array(pieces), holds), { seed: 514, numRuns: 3000 }))
})

t.test('a chatty device loses its own oldest lines, and no boot', async (t) => {
  const core = await offlineCore(loadSite({ dir: makeSite(t) }))
  const ip = parseIpv4('192.0.2.100')
  const machine = await core.machines.observe({ mac: '52:54:00:00:00:01', ip, facts: {} })
  core.eventLog.record(machine, { type: 'note', text: 'The boot' })
  let now = 0
  const receiver = new SyslogReceiver({ ...core, secrets: new Secrets(), clock: () => now })
  for (let line = 0; line < 5000; line++) receiver.receive(Buffer.from(`<14>line ${line}`), ip)
  now += 1000
  receiver.receive(Buffer.from('<15>debugging'), ip)
  receiver.receive(
    Buffer.from(`<11>cmdline: url=/cell/x?boot=j1-${'a'.repeat(32)} password=hunter2 quiet`),
    ip,
  )

  const events = await until('the last line', async () => {
    const all = await core.store.events(machine.id)
    return all.at(-1).message.startsWith('cmdline') && all
  })
  t.same(receiver.counts, { filed: 1001, dropped: 4000 })
  t.equal(events.length, 201)
  t.equal(events[0].message, 'The boot')
  matches(t, events.slice(-3), [
    { message: 'line 999' },
    { message: /more than 20 syslog lines a second/ },
    { level: 'warn', message: 'cmdline: url=/cell/x?boot=j1-[hidden] password=[hidden] quiet' },
  ])
})
