import t from 'tap'
import { dell, historySite } from '../support/history-site.js'
import { matches } from '../support/match.js'

t.test('explain names what decides, agrees with the boot, and changes nothing', async (t) => {
  const site = await historySite(t, {
    'config/zygote.yml': `
hosts: [{ name: bench-1, serial: CN1, cell: burnin }]
rules: [{ match: { serial: CN2 }, cell: install }, { match: { serial: CN3 }, cell: broken }]`,
    'cells/broken/boot.njk': '#!ipxe\n{{ params.absent }}',
  })
  for (const n of [1, 2, 3, 4, 5]) await site.chain(dell(n))
  await site.burn(dell(4), 'fail')
  await site.queue('CN5', 'install', { params: { release: 'next' } })
  const backup = async () => (await site.get('/api/backup')).text
  const before = await backup()

  const chain = async (name) => (await site.api(`/machines/${name}/explain`)).steps.slice(1)
  matches(t, await chain('bench-1'), [
    { gets: 'burnin', why: 'set by host bench-1 at config/zygote.yml:2' },
    { trouble: false },
  ])
  matches(t, await chain('CN2'), [
    { gets: 'install', why: 'set by the rule at config/zygote.yml:3' },
    { gets: 'cells/install/boot' },
  ])
  matches(t, await chain('CN3'), [{ gets: 'broken' }, { trouble: true, why: /cells\/broken\/boot.njk:2\b/ }])
  t.match(
    (await site.cli('explain', 'CN4')).stdout,
    /choice +the menu\n +the queue is held[^]*note: The queue is held because job 1\b/,
  )
  t.match(
    (await site.cli('explain', 'CN5', '--script')).stdout,
    /choice +install\n +job 2 \(install\)[^]*Installing DEL-CN5 next/,
  )
  matches(t, await site.api('/machines/52:54:00:99:99:99/explain'), {
    seen: false,
    cell: null,
    notes: [/UEFI on x86-64 is assumed/, /serial is not known yet/],
  })
  matches(t, await site.cli('explain', 'bench-2'), { code: 1, stderr: /Did you mean "bench-1"/ })
  const { script } = await site.api('/machines/CN5/explain')
  t.equal(await backup(), before)
  t.equal((await site.boot(dell(5))).cell.text, script)
})
