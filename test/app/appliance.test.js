import { once } from 'node:events'
import { connect } from 'node:net'
import t from 'tap'
import { serve } from '../support/site.js'

t.test('a download that a stop cuts off is in the history after the restart', async (t) => {
  const site = await serve(t, { 'assets/big': Buffer.alloc(30_000_000) })
  const [mac, ip] = ['52:54:00:00:00:01', '192.0.2.7']
  await site.chain({ mac }, { headers: { 'x-forwarded-for': ip } })
  const socket = connect(site.server.port, '127.0.0.1').on('error', () => {})
  t.teardown(() => socket.destroy())
  socket.write(`GET /assets/big HTTP/1.1\r\nHost: x\r\nX-Forwarded-For: ${ip}\r\n\r\n`)
  await once(socket, 'readable')
  await site.server.stop()
  const { events } = (await (await serve(t, site.dir)).get(`/api/machines/${mac}/history`)).json
  t.equal(events.at(-1).data.type, 'http-failed')
})
