import fc from 'fast-check'
import t from 'tap'
import { PackedMap } from '../../dist/base/packed.js'

t.test('a packed map holds what a Map does, also after it has passed to another thread', async (t) => {
  const keys = fc.array(fc.string({ unit: 'grapheme', maxLength: 2 }), { maxLength: 300, size: 'max' })
  const filled = (list) => {
    const map = new PackedMap()
    list.forEach((key, value) => map.add(key, value))
    return new PackedMap(structuredClone(map.data))
  }
  const property = fc.property(keys, keys, (some, others) => {
    const map = filled(some)
    const shared = [...new Set(some.filter((key) => others.includes(key)))]
    return (
      [...some, ...others].every((key) => (map.get(key) ?? -1) === some.indexOf(key)) &&
      JSON.stringify(map.sharedWith(filled(others), Infinity).sort()) === JSON.stringify(shared.sort())
    )
  })
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 50 }))
})

t.test('keys with the same hash stay apart', async (t) => {
  const [one, other] = [new PackedMap(), new PackedMap()]
  one.add('costarring', 1)
  other.add('liquid', 2)
  t.equal(one.get('liquid'), undefined)
  t.strictSame(one.sharedWith(other, 1), [])
})
