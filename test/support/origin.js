import { once } from 'node:events'
import { createServer } from 'node:http'

/** A web server on loopback that stands in for an upstream or a download site, and notes what it is asked. */
export async function origin(t, handle) {
  const requests = []
  const server = createServer((request, response) => {
    requests.push(request)
    handle(request, response)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const close = () => server.close().closeAllConnections()
  t.teardown(close)
  return { url: `http://127.0.0.1:${server.address().port}`, requests, close }
}
