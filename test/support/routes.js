import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from './site.js'

const OUTSIDE_THE_API = [
  'GET /queue',
  'GET /queue/1',
  'POST /queue/1/c',
  'POST /queue/bulk',
  'DELETE /queue?sku=1',
  'DELETE /queue/1',
  'GET /ui',
  'GET /metrics',
]

/** As [method, path]. Another test holds the OpenAPI description to the server's routes. */
export function administrativeRoutes() {
  const { paths } = JSON.parse(readFileSync(join(ROOT, 'dist/openapi.json'), 'utf8'))
  const described = Object.entries(paths).flatMap(([path, item]) =>
    ['get', 'post', 'delete']
      .filter((method) => item[method])
      .map((method) => [method.toUpperCase(), path.replace(/\{\w+\}/g, '1')]),
  )
  return [...described, ...OUTSIDE_THE_API.map((route) => route.split(' '))]
}
