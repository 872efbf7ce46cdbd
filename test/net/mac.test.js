import t from 'tap'
import { parseMac } from '../../dist/net/mac.js'

t.setTimeout(120_000)

t.test('MACs in every spelling', async (t) => {
  for (const text of [
    '00:1B:02:aa:bb:0c',
    '00-1b-02-AA-BB-0C',
    '001b.02aa.bb0c',
    '001B02AABB0C',
    '001b02-aabb0c',
    '001b-02aa-bb0c',
    '00 1b 02 aa bb 0c',
    ' 0:1b:2:aa:bb:c ',
  ]) {
    t.equal(parseMac(text), '00:1b:02:aa:bb:0c', text)
  }
  for (const text of ['', '00:1b:02:aa:bb', '00:1b:02:aa:bb:0c:0d', '001b02aabb0', 'zz:1b:02:aa:bb:0c'])
    t.equal(parseMac(text), undefined)
})
