import t from 'tap'
import { jobSite, ONE } from '../../support/job-site.js'
import { matches } from '../../support/match.js'

t.setTimeout(180_000)

t.test('two machines that share a serial are told apart and flagged', async (t) => {
  const site = await jobSite(t)
  const twin = { ...ONE, mac: '52:54:00:00:00:02', uuid: '', asset: '' }
  await site.boot(ONE)
  await site.add('DEL-SN1', 'install')
  await site.add('node-1', 'reboot')
  matches(
    t,
    await site.boot(twin),
    { selected: undefined, script: /wait for another machine/ },
    'a name goes on meaning the machine that it meant',
  )
  matches(t, (await site.get(`/api/machines/${ONE.mac}`)).json, { shares_serial_with: [twin.mac] })
  matches(t, (await site.get(`/api/machines/${twin.mac}`)).json, {
    shares_serial_with: [ONE.mac],
    name: 'DEL-SN1',
  })
  t.ok(site.log.has(/shares its serial with/))
  t.same([(await site.boot(ONE)).selected, (await site.boot(ONE)).selected], ['install', 'reboot'])

  matches(t, (await site.add('SN1', 'install')).json.warnings, [/2 machines share the name "SN1"/])
  await site.add('SN1', 'reboot')
  const order = [await site.boot(twin), await site.boot(ONE), await site.boot(twin)]
  t.same(
    order.map(({ selected }) => selected),
    ['install', undefined, 'reboot'],
    'a sequence stays with the machine that began it',
  )
})

t.test('a second port is the same machine, and a moved adapter is not', async (t) => {
  const site = await jobSite(t)
  await site.boot(ONE)
  await site.add('node-1', 'install')
  t.equal((await site.boot({ ...ONE, mac: '52:54:00:00:00:02' })).selected, 'install')
  await site.add('SN1', 'install')
  t.equal((await site.boot({ mac: ONE.mac, serial: 'SN2' })).selected, undefined)
  t.same((await site.get('/api/machines')).json.map(({ sku, macs }) => [sku, macs]).sort(), [
    ['DEL-SN1', ['52:54:00:00:00:02']],
    ['UKN-SN2', [ONE.mac]],
  ])
})
