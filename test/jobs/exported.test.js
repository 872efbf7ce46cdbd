import t from 'tap'
import { identitySite, mac, uuid } from '../support/identity-site.js'

const A = { serial: 'SAME1', uuid: uuid(1) }
const CASES = {
  'a MAC, and a clone': { name: mac(1), other: [2, A] },
  'a UUID, and a twin': { name: uuid(1), other: [2, { ...A, uuid: uuid(2) }] },
  'a UUID, and a twin that has none': { name: uuid(1), other: [2, { serial: A.serial }] },
  'a MAC, and the next user of that adapter': { name: mac(1), other: [1, { serial: 'B', uuid: uuid(2) }] },
  'an unseen host that is no longer listed, and the next user of its adapter': {
    name: 'old',
    unseen: true,
    other: [1, { serial: 'B', uuid: uuid(2) }],
  },
}

for (const [title, { name, unseen, other }] of Object.entries(CASES))
  for (const where of ['the same', 'a new'])
    t.test(`an import into ${where} server tells apart ${title}`, async (t) => {
      const site = await identitySite(t, unseen ? [{ name, mac: mac(1), serial: A.serial }] : [])
      if (!unseen) await site.runs(1, A)
      const { jobs } = await site.add(name)
      if (unseen) await site.setHosts([{ name, mac: mac(9), serial: 'NEWER' }])
      const { json } = await site.get('/queue')
      await site.get(`/api/jobs/${jobs[0].id}`, { method: 'DELETE' })

      const into = where === 'a new' ? await identitySite(t) : site
      t.equal((await into.post('/queue/bulk', { json })).status, 200)
      t.strictSame((await into.jobs())[0].params, {}, 'no template sees whom it is for')
      t.strictSame([await into.runs(...other), await into.runs(1, A)], [undefined, 'wipe'])
    })

t.test('an entry that was queued by SKU or serial is as the gem printed it', async (t) => {
  const site = await identitySite(t)
  await site.runs(1, A)
  for (const name of ['UKN-SAME1', 'same1']) await site.add(name)
  t.strictSame((await site.get('/queue')).json, { 'UKN-SAME1': Array(2).fill({ selected_cell: 'wipe' }) })
  const json = { X: [{ selected_cell: 'wipe', zygote_recipient: { by: 'luck' } }] }
  t.match((await site.post('/queue/bulk', { json })).json.error, /Entry 1 of X: "zygote_recipient" is not as/)
})
