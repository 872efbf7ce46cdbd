import { readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { sitePaths } from '../../../dist/site/paths.js'
import { readSite } from '../../../dist/site/site.js'
import { noise } from '../../support/images.js'
import { ISO_TOOLS, LIVE, makeIso, settle, shape } from '../../support/isos.js'
import { makeSite, serve, zygote } from '../../support/site.js'

t.test('what a dropped file lacks is said wherever the user looks', ISO_TOOLS, async (t) => {
  const root = noise(200_000)
  const live = readFileSync(makeIso(t, { ...LIVE, 'live/filesystem.squashfs': root }))
  const dir = makeSite(t, {
    'cells/hello/boot.njk': '#!ipxe\n',
    'media/hello.iso': live,
    'media/page.iso': '\n<!DOCTYPE html><title>Choose a mirror</title>',
    'media/packed.iso': gzipSync(live),
    'media/packed.iso.gz': '',
    'media/old/stray.iso': '',
    'media/old/linked.iso': live,
  })
  symlinkSync('old/linked.iso', join(dir, 'media/linked.iso'))
  for (const [name, from] of Object.entries({ begun: 0, torrent: 100_000 })) {
    writeFileSync(join(dir, `media/${name}.iso`), Buffer.from(live).fill(0, live.indexOf(root) + from))
    settle(join(dir, `media/${name}.iso`))
  }
  for (const origin of ['Debian', 'Kali']) {
    const files = shape('install.amd/vmlinuz', { 'dists/x/Release': `Origin: ${origin}\nCodename: x\n` })
    makeIso(t, files, { path: join(dir, `media/${origin}.iso`) })
  }
  const site = await serve(t, dir)
  const listed = (await zygote(t, ['media', 'list', '--dir', dir])).output
  const menu = (await site.chain({ mac: '52:54:00:00:05:01' })).text
  const blank = /is incomplete: part of its live\/filesystem.squashfs is blank/
  for (const [cell, [mark, why]] of Object.entries({
    Debian: ['files missing', /reads only discs.*Run `zygote assets fetch Debian`/],
    page: ['cannot boot', /page.iso is a web page, not an ISO/],
    packed: ['cannot boot', /packed.iso is packed with gzip. Unpack it first/],
    begun: ['cannot boot', blank],
    torrent: ['cannot boot', blank],
  })) {
    const { warnings } = (await site.post('/api/jobs', { json: { jobs: { machine: 'AB12', cell } } })).json
    t.equal(warnings.filter((warning) => why.test(warning)).length, 1, `${cell}: once, when it is queued`)
    t.match(listed, RegExp(why))
    t.match(menu, RegExp(`^item .*${cell} .*\\(${mark}\\)$`, 'm'))
    t.match(menu, RegExp(`^:${cell}\\necho .*${why.source}`, 'm'))
  }
  t.strictSame(listed.match(/media\S+ This file is not served.*/g), [
    'media/old/stray.iso: This file is not served. Move or link it into media/ itself.',
    'media/packed.iso.gz: This file is not served. Unpack it first.',
  ])
  const byFile = await site.post('/api/jobs', { json: { jobs: { machine: 'AB12', cell: 'hello.iso' } } })
  t.match(byFile.text, /That ISO's cell is \W+hello-iso/)
  t.match((await site.get('/media/hello/live/')).text, /^That is a folder of media\/hello.iso/)

  const { site: read, problems } = readSite(sitePaths({ dir }))
  const sources = (cell) =>
    read.catalogue.entry(cell).files.map(({ url, hint }) => (url ? new URL(url).host : hint))
  t.strictSame(sources('Debian'), Array(2).fill('deb.debian.org'))
  t.strictSame(sources('Kali'), Array(2).fill("Copy it from Kali's netboot images."))
  t.strictSame(
    problems.all.map(({ advisory }) => advisory),
    [true, true, true],
    'none fails `zygote check`',
  )
})
