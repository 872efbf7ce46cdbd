import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import t from 'tap'
import { ROOT } from './support/site.js'

const manual = readdirSync(join(ROOT, 'docs'))
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`)

const prose = (path) => readFileSync(resolve(ROOT, path), 'utf8').replace(/^```[\s\S]*?^```/gm, '')
const linksIn = (page) => [...prose(page).matchAll(/\]\((?!https?:)([^)\s]+)\)/g)].map(([, link]) => link)

/** As GitHub makes them from headings. */
const anchorsIn = (path) =>
  [...prose(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )

t.test('every link in the manual leads to a file and a heading', async (t) => {
  const broken = ['README.md', 'CONTRIBUTING.md', ...manual].flatMap((page) =>
    linksIn(page)
      .filter((link) => {
        const [file, anchor] = link.split('#')
        const path = file ? join(ROOT, dirname(page), file) : join(ROOT, page)
        return !existsSync(path) || (anchor !== undefined && !anchorsIn(path).includes(anchor))
      })
      .map((link) => `${page}: ${link}`),
  )
  t.strictSame(broken, [])
})

t.test('the README leads to every page', async (t) => {
  const linked = linksIn('README.md')
  t.strictSame(
    manual.filter((page) => !linked.includes(page)),
    [],
  )
})
