import { readFileSync } from 'node:fs'
import { Ajv2020 } from 'ajv/dist/2020.js'
import t from 'tap'
import { offlineCore } from '../../../dist/app/offline.js'
import { apiRouters } from '../../../dist/http/admin/admin.js'
import { loadSite } from '../../../dist/site/site.js'
import { exercise, validatorOf } from '../../support/openapi.js'
import { inventory } from '../../support/rack.js'
import { BMC_ACCESS, startBmc } from '../../support/redfish.js'
import { makeSite } from '../../support/site.js'
import { dell, historySite } from '../../support/history-site.js'

const description = JSON.parse(readFileSync(new URL('../../../dist/openapi.json', import.meta.url)))
const described = Object.entries(description.paths).flatMap(([path, item]) =>
  Object.keys(item).map((method) => `${method.toUpperCase()} ${path}`),
)

t.test('the description has every route, and no other', async (t) => {
  const routers = apiRouters(await offlineCore(loadSite({ dir: makeSite(t) })), {})
  const routes = routers
    .flatMap(({ stack }) => stack)
    .flatMap(({ route }) =>
      Object.keys(route.methods).map(
        (method) => `${method.toUpperCase()} /api${route.path.replace(/:(\w+)/g, '{$1}')}`,
      ),
    )
  t.same(described.toSorted(), routes.sort())
  const reference = readFileSync(new URL('../../../docs/api.md', import.meta.url), 'utf8')
  t.same(
    described.filter((route) => !reference.includes(`\`${route}\``)),
    [],
    'and so has docs/api.md',
  )
  for (const schema of Object.values(description.components.schemas))
    t.ok(new Ajv2020().validateSchema(schema))
})

t.test('real requests and responses of every route fit the description', async (t) => {
  const bmc = await startBmc(t)
  const site = await historySite(t, {
    'config/zygote.yml': `${BMC_ACCESS}hosts:
  - { name: node-1, serial: CN1, bmc: { url: "${bmc.url}" } }
  - { name: unseen, serial: CN9, bmc: { url: "${bmc.url}", password: wrong } }`,
  })
  const { call, succeeded } = exercise(t, site.get)
  for (const n of [1, 2]) await site.burn(dell(n), 'fail', { message: 'hot', result: { degrees: 99 } })

  t.same((await call(200, 'GET', '/openapi.json')).json, description, 'it is served as it is shipped')
  const job = {
    machine: 'nobody',
    cell: 'install',
    params: { a: 1 },
    until: 'done',
    attempts: 2,
    origin: 'a.csv:1',
  }
  await call(200, 'POST', '/jobs', { json: { jobs: [job, job] } })
  await call(404, 'POST', '/jobs', { json: { jobs: { machine: 'x', cell: 'absent' } } })
  await call(200, 'POST', '/machines/node-1/power', { json: { action: 'cycle', netboot: true, wake: false } })
  await call(200, 'GET', '/machines/node-1/power')
  await call(502, 'POST', '/machines/unseen/power', { json: { action: 'on' } })
  await call(409, 'POST', '/machines/cn2/power', { json: { action: 'off' } })
  await call(400, 'POST', '/machines/cn2/power', { json: { action: 'explode' } })
  await call(200, 'POST', '/preview', { json: { cell: 'install', machine: 'cn1', params: { release: 'x' } } })
  await site.chain(dell(4))
  await site.chain(dell(5))
  await call(200, 'POST', '/jobs/4/assign', { json: { machine: 'cn4' } })
  await call(409, 'POST', '/jobs/1/assign', { json: { machine: 'cn4' } })
  await call(200, 'POST', '/machines/cn4/merge', { json: { into: 'cn5' } })
  await call(409, 'POST', '/machines/cn4/merge', { json: { into: 'cn5' } })
  await call(200, 'POST', '/names', { json: { text: 'cn1 cn2' } })
  await call(200, 'POST', '/machines/cn5/host', { json: { name: 'node-5', ip: '192.0.2.5', tags: ['a'] } })
  await call(409, 'POST', '/machines/cn2/host', { json: { ip: '192.0.2.5' } })
  await call(404, 'POST', '/preview', { json: { cell: 'absent' } })
  await site.burn(dell(6), 'done', { result: inventory(6) })
  for (const [status, request] of [
    [200, 'GET /status'],
    [200, 'GET /cells'],
    [200, 'GET /media'],
    [200, 'GET /leases?all=true'],
    [200, 'GET /machines'],
    [200, 'GET /machines?ids=a,b'],
    [200, 'GET /machines?where=tag=a'],
    [200, 'GET /selection?where=name=*'],
    [400, 'GET /selection?where=tga=a'],
    [200, 'GET /jobs/1/output'],
    [200, 'GET /machines/cn1'],
    [404, 'GET /machines/unseen'],
    [200, 'GET /machines/cn1/history'],
    [200, 'GET /machines/unseen/history'],
    [200, 'GET /machines/unseen/explain?firmware=bios'],
    [400, 'GET /machines/cn1/explain?firmware=abacus'],
    [200, 'GET /jobs?ended=true&machine=cn1'],
    [200, 'GET /jobs/1'],
    [400, 'GET /jobs/one'],
    [200, 'DELETE /jobs/3'],
    [404, 'DELETE /jobs/3'],
    [200, 'POST /queues/cn1/retry?job=1'],
    [409, 'POST /queues/cn1/retry'],
    [409, 'POST /queues/cn2/skip?job=1'],
    [200, 'POST /queues/cn2/skip'],
    [200, 'DELETE /queues/nobody'],
    [200, 'DELETE /machines/cn2'],
  ])
    await call(status, ...request.split(' '))
  await call(200, 'POST', '/restore', { body: (await call(200, 'GET', '/backup')).bytes })

  const stream = await fetch(`${site.url}/api/events`)
  t.equal(stream.headers.get('content-type'), 'text/event-stream')
  await site.chain(dell(3))
  let said = ''
  for await (const chunk of stream.body) if (/^data: .*\n\n/m.test((said += Buffer.from(chunk)))) break
  t.equal(
    validatorOf({ $ref: '#/components/schemas/Event' })(JSON.parse(/^data: (.*)/m.exec(said)[1])),
    undefined,
  )
  t.same([...succeeded, 'GET /api/events'].sort(), described.toSorted(), 'every route was tried')

  for (const route of described) {
    const [method, path] = route.split(' /api')
    await call(401, method, path.replace(/\{\w+\}/, '1'), { headers: { 'x-forwarded-for': '192.0.2.9' } })
  }
})
