import { join } from 'node:path'
import t from 'tap'
import { Server } from '../dist/index.js'
import { http, makeSite, serve, until } from './support/site.js'

t.setTimeout(240_000)
const SITE = { 'cells/burnin/boot.njk': '#!ipxe\n', 'cells/install/boot.njk': '#!ipxe\n' }

t.test('the library: run() lasts until stop(), and a failed start leaves nothing open', async (t) => {
  const cells = join(makeSite(t, SITE), 'cells')
  const taken = await serve(t)
  await t.rejects(new Server({ cells, port: taken.server.port, log: false }).start(), /already in use/)
  await t.rejects(new Server({ cells, mode: 'half', log: false }).start(), /--mode must be auto/)
  const server = new Server({ cells, port: 0, log: false })
  let ended = false
  const running = server.run().then(() => (ended = true))
  await server.start()
  t.same([(await http(server.url, '/cell/burnin/boot')).text, ended], ['#!ipxe\n', false])
  await server.stop()
  await running
  await until('a second start', () => server.start())
  t.equal((await http(server.url, '/healthz')).status, 200)
  await server.stop()
})
