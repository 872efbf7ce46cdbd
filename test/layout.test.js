// The shape of src/ and test/, as CONTRIBUTING.md describes it.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import ts from 'typescript'
import { ROOT } from './support/site.js'

const MOST_FILES = 25
/** Tests whose subject is no source file. */
const NOT_MIRRORED = ['cells/starter.test.js', 'docs.test.js', 'layout.test.js']

const filesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true }).filter((path) =>
    statSync(join(ROOT, folder, path)).isFile(),
  )

/** The source files that `file` imports. Imports of types and dynamic imports count. */
const importsOf = (file) =>
  ts
    .preProcessFile(readFileSync(join(ROOT, 'src', file), 'utf8'))
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => join(dirname(file), fileName).replace(/\.js$/, '.ts'))

function circlesAmong(files, edgesOf) {
  const circles = []
  const seen = new Set()
  function visit(file, path) {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(' > '))
    if (seen.has(file)) return
    seen.add(file)
    for (const next of edgesOf(file)) visit(next, [...path, file])
  }
  for (const file of files) visit(file, [])
  return circles
}

const sources = filesIn('src')

t.test('no source files import each other in a circle', async (t) => {
  const graph = { a: ['b', 'c'], b: ['c'], c: ['d'], d: ['b'] }
  t.strictSame(
    circlesAmong(['a'], (file) => graph[file]),
    ['b > c > d > b'],
    'a circle would be found',
  )
  const modules = sources.filter((file) => file.endsWith('.ts'))
  t.strictSame(circlesAmong(modules, importsOf), [], 'there is none')
})

t.test(`no folder of src/ has more than ${MOST_FILES} files`, async (t) => {
  const folders = sources.map((file) => dirname(file))
  const size = (folder) => folders.filter((other) => other === folder).length
  t.strictSame(
    [...new Set(folders)].filter((folder) => size(folder) > MOST_FILES),
    [],
  )
})

t.test('every test outside lab/ has the path of a source file', async (t) => {
  const tests = filesIn('test').filter((file) => file.endsWith('.test.js') && !file.startsWith('lab/'))
  t.strictSame(
    tests.filter((file) => !existsSync(join(ROOT, 'src', file.replace(/\.test\.js$/, '.ts')))).sort(),
    NOT_MIRRORED,
  )
})
