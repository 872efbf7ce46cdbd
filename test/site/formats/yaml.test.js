import t from 'tap'
import { loadSite } from '../../../dist/site/site.js'
import { matchAll, mistakes } from '../../support/mistakes.js'
import { makeSite } from '../../support/site.js'

t.setTimeout(120_000)

t.test('identifiers stay text, and merge keys work', async (t) => {
  const settings = `hosts:
  - &base { serial: 0012345, args: { release: 22.10, count: 4, id: 1E5, big: 12345678901234567890 } }
  - { <<: *base, serial: 1E5 }
  - { serial: 42, mac: 525400123456 }`
  const { hosts } = loadSite({ dir: makeSite(t, { 'config/zygote.yml': settings }) })
  t.strictSame(
    hosts.all.flatMap(({ serial }) => serial),
    ['0012345', '1E5', '42'],
  )
  t.strictSame(hosts.all[1].args, { release: '22.10', count: 4, id: '1E5', big: '12345678901234567890' })
  t.same(hosts.all[2].mac, ['52:54:00:12:34:56'])
})

t.test('YAML that multiplies, contains itself or nests without end is refused', async (t) => {
  const bomb = [
    'a0: &a0 [x, x, x, x, x, x, x, x, x]',
    ...Array.from({ length: 12 }, (_, n) => `a${n + 1}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`),
  ].join('\n')
  for (const [text, message] of [
    [bomb, /limit of 1000000 values/],
    ['a: &a [*a]', /limit of 64 levels|recursive/],
    ['['.repeat(5000), /depth|nest/i],
  ]) {
    matchAll(t, await mistakes(t, { 'config/cells.yml': text }), [message])
  }
})
