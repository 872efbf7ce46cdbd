import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'

/** A server that keeps what it is sent. `statusOf` may return undefined, for no answer at all. */
export async function receiver(t, statusOf = () => 200) {
  const got = []
  const server = createServer(async (request, response) => {
    const body = await text(request)
    const status = statusOf(
      got.push({ path: request.url, headers: request.headers, body, json: body && JSON.parse(body) }),
    )
    if (status) response.writeHead(status).end(JSON.stringify(request.headers))
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.teardown(() => server.close().closeAllConnections())
  return { got, url: `http://127.0.0.1:${server.address().port}` }
}
