import { readFileSync, statSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { serve } from '../support/site.js'

t.setTimeout(180_000)

t.test('nothing outside assets/ is readable by any spelling of a path, nor is source', async (t) => {
  const site = await serve(t, {
    'assets/a/ok': 'fine',
    'assets/.env': 'SECRET',
    'assets-old/x': 'SECRET',
    'config/secret': 'SECRET',
    'config/secret.njk': 'SECRET',
    'config/code.js': 'export default () => "SECRET"',
    'cells-old/c/boot.njk': 'SECRET',
    'cells/c/h.js': '// SECRET\nexport default () => "ok"',
    'cells/c/t.njk': '{# SECRET #}',
  })
  for (const [target, name] of [
    ['../config', 'assets/folder'],
    ['../config/secret', 'assets/file'],
    ['../config', 'cells/out'],
    ['ok', 'assets/a/inside'],
  ])
    symlinkSync(target, join(site.dir, name))
  t.equal((await site.get('/assets/a/inside')).text, 'fine')
  const token = readFileSync(join(site.dir, 'state/token'), 'utf8').trim()
  const targets = [
    'config/secret',
    'config/code',
    'state/token',
    'assets-old/x',
    'cells-old/c/boot',
    'cells/c/h.js',
    'cells/c/t.njk',
  ]
  const climbs = [
    '../',
    '../../',
    'a/../../',
    '%2e%2e/',
    '%2e%2e%2f',
    '..%2f..%2f',
    '..%5c',
    '..\\',
    '%252e%252e/',
    '....//',
    '/../',
    '%c0%ae%c0%ae/',
    `${site.dir}/`,
    `${encodeURIComponent(site.dir)}%2f`,
  ]
  const paths = ['/assets/', '/loaders/', '/cell/', '/cell/c/', '/ztp/', '/ui/', '/'].flatMap((route) =>
    climbs.flatMap((climb) => targets.map((target) => route + climb + target)),
  )
  paths.push(
    '/assets/.env',
    '/assets/folder/secret',
    '/assets/file',
    '/assets/a/ok%00',
    '/assets/',
    '/assets/a',
    '/cell/out/secret',
    '/cell/out/code',
    '/cell/c/h.js',
    '/cell/c/h.js%00',
    '/cell/c/t.njk',
  )
  const leaks = []
  for (const path of paths) {
    const { status, text } = await site.get(path)
    if (status < 400 || status >= 500 || text.includes('SECRET') || text.includes(token))
      leaks.push(`${status} ${path}`)
  }
  t.same(leaks, [])
  t.equal(statSync(join(site.dir, 'state/token')).mode & 0o077, 0)
})
