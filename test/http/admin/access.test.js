// The access rule, on every administrative route.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { administrativeRoutes } from '../../support/routes.js'
import { serve } from '../../support/site.js'

t.setTimeout(120_000)
const SITE = { 'cells/c/boot.njk': '#!ipxe\n' }

const NOT_LOCAL = {
  'X-Forwarded-For': { 'x-forwarded-for': '127.0.0.1' },
  Forwarded: { forwarded: 'for=192.0.2.9' },
  'X-Real-IP': { 'x-real-ip': '192.0.2.9' },
  'a foreign Origin': { origin: 'http://evil.example' },
  'the Origin of another local port': { origin: 'http://127.0.0.1:1' },
  'an opaque Origin': { origin: 'null' },
  'an unexpected Host': { host: 'evil.example' },
  'a Host that only starts like loopback': { host: '127.0.0.1.evil.example' },
  "another site's image tag": { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'no-cors' },
}

t.test('whatever does not count as loopback needs the token', async (t) => {
  const site = await serve(t, SITE)
  const token = readFileSync(join(site.dir, 'state/token'), 'utf8').trim()
  // The event stream never ends, so it is only ever refused here.
  const statuses = async (headers, routes) => {
    const found = []
    for (const [method, path] of routes)
      found.push(`${(await site.get(path, { method, headers })).status} ${method} ${path}`)
    return found
  }
  const routes = administrativeRoutes()
  const ending = routes.filter(([, path]) => path !== '/api/events')
  t.ok(routes.length > 25)
  await site.post('/queue/1/c')
  for (const [name, headers] of Object.entries(NOT_LOCAL)) {
    for (const authorization of ['', 'Bearer', `Bearer ${token}x`, `Basic ${token}`]) {
      t.same(
        (await statuses({ ...headers, authorization }, routes)).filter((line) => !line.startsWith('401')),
        [],
        name,
      )
    }
  }
  t.same((await site.get('/queue')).json, { 1: [{ selected_cell: 'c' }] }, 'and nothing was changed')
  for (const headers of [
    {},
    { origin: site.url },
    { host: 'localhost' },
    { ...NOT_LOCAL.Forwarded, authorization: `Bearer ${token}` },
  ]) {
    t.same(
      (await statuses(headers, ending)).filter((line) => /^(401|5)/.test(line)),
      [],
      Object.keys(headers).join(),
    )
  }
})

t.test('no spelling of a path gets round the rule, and the boot routes need no token', async (t) => {
  const site = await serve(t, SITE)
  const headers = NOT_LOCAL['X-Forwarded-For']
  for (const path of [
    '//queue',
    '/QUEUE',
    '/queue/',
    '/%71ueue',
    '/cell/../queue',
    '/./queue',
    '/api//leases',
    '/API/leases',
    '/queue;x',
    '/queue#x',
  ]) {
    t.ok([401, 404].includes((await site.get(path, { headers })).status), path)
  }
  for (const path of ['/', '/chain', '/cell/c/boot', '/healthz'])
    t.equal((await site.get(path, { headers })).status, 200, path)
})
