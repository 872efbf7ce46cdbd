import { readFileSync } from 'node:fs'
import t from 'tap'
import { loadSite } from '../../../dist/site/site.js'
import { ISO_TOOLS, makeIso, shape } from '../../support/isos.js'
import { makeSite } from '../../support/site.js'

t.test('ISOs whose names have no ASCII letter each get a cell', (t) => {
  const { catalogue } = loadSite({ dir: makeSite(t, { 'media/日本語.iso': '', 'media/中文.iso': '' }) })
  const entries = catalogue.entries()
  t.strictSame(entries.map(({ iso }) => iso.file).sort(), ['中文.iso', '日本語.iso'])
  for (const { symbol } of entries) t.match(symbol, /^iso-[0-9a-f]{6}$/)
  t.end()
})

t.test('a cell never gets another ISO than the one that it names', (t) => {
  const dir = makeSite(t, {
    'media/win-中文.iso': '',
    'media/win-日本語.iso': '',
    'config/cells.yml': `index:
  cells:
    zh: { delegate: media/win-中文.iso }
    ja: { delegate: media/win-日本語.iso }
    served: { delegate: media/win.iso }`,
  })
  const { catalogue } = loadSite({ dir })
  t.strictSame(
    ['zh', 'ja', 'served'].map((cell) => catalogue.entry(cell).iso.file),
    ['win-中文.iso', 'win-日本語.iso', 'win-中文.iso'],
  )
  t.equal(
    catalogue.entry('ja').iso.problem,
    'media/win-日本語.iso is not served, because media/win-中文.iso has the name "win".',
  )
  t.end()
})

t.test("an unattended cell is private wherever the site keeps the login's hash private", ISO_TOOLS, (t) => {
  const iso = readFileSync(makeIso(t, shape('k')))
  for (const [cell, isPrivate] of [
    ['{ args: *login }', undefined],
    ['{ private: true, args: *login }', true],
    ['{ args: *login, menu: { submenu: { a: { private: true } } } }', true],
    ['{ menu: { submenu: { a: { private: true, params: *login } } } }', true],
    ['{ private: true, menu: { submenu: { a: { private: false, args: *login } } } }', true],
  ]) {
    const dir = makeSite(t, {
      'media/x.iso': iso,
      'config/recipes.yml': 'mine: { kernel: k, install: { with: kickstart } }',
      'config/cells.yml': `login: &login { password_hash: abc }\nindex: { cells: { own: ${cell} } }`,
    })
    t.equal(loadSite({ dir }).catalogue.entry('x-unattended').private, isPrivate, cell)
  }
  t.end()
})
