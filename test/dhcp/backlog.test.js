import t from 'tap'
import { Backlog } from '../../dist/dhcp/backlog.js'
import { until } from '../support/site.js'

t.test('requests are taken in order of arrival', async (t) => {
  const [backlog, done] = [new Backlog(), []]
  const all = Array.from({ length: 1000 }, (_, n) => n)
  for (const n of all) backlog.add(() => done.push(n), n % 2 === 0)
  await until('all are done', () => done.length === all.length)
  t.strictSame(done, all)
})

t.test('a full backlog turns new clients away, and serves the others first', async (t) => {
  const [backlog, done] = [new Backlog(), []]
  const taken = Array.from({ length: 5000 }, () => backlog.add(() => done.push('new'), true)).filter(Boolean)
  t.equal(taken.length, 4096)
  t.ok(backlog.add(() => done.push('halfway'), false))
  await until('all are done', () => done.length === taken.length + 1)
  t.equal(done[0], 'halfway')
})
