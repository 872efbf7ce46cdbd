// Writes dist/dashboard.html and dist/openapi.json. Runs after tsc.
import { readFileSync, writeFileSync } from 'node:fs'
import { posix } from 'node:path'
import ts from 'typescript'

const root = new URL('..', import.meta.url)

/** @param {string} path @returns {string} */
const read = (path) => readFileSync(new URL(path, root), 'utf8')

/**
 * Adds a module of src/, and those that it imports, as CommonJS.
 * @param {string} name @param {Map<string, string>} modules @returns {Map<string, string>}
 */
function collect(name, modules) {
  if (modules.has(name)) return modules
  modules.set(name, '')
  const { outputText } = ts.transpileModule(read(`src/${name}.ts`), {
    compilerOptions: { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022, removeComments: true },
  })
  const code = outputText.replace(/require\("([^"]+)"\)/g, (_, path) => {
    if (!path.startsWith('.'))
      throw new Error(`src/${name}.ts is part of the dashboard, and cannot import ${path}`)
    const imported = posix.join(name, '..', path.replace(/\.js$/, ''))
    collect(imported, modules)
    return `load("${imported}")`
  })
  return modules.set(name, code)
}

const modules = [...collect('ui/main', new Map())].map(([name, code]) => `"${name}"(exports) {\n${code}}`)
const script = `{
const modules = {\n${modules.join(',\n')}\n}
const loaded = {}
const load = (name) => loaded[name] ?? (modules[name]((loaded[name] = {})), loaded[name])
load("ui/main")
}`

const style = ['style', 'tables', 'dialogs'].map((name) => read(`src/ui/${name}.css`)).join('\n')

const page = read('src/ui/page.html')
  .replace('<style></style>', () => `<style>${style}</style>`)
  .replace('<script></script>', () => `<script>${script}</script>`)
// A browser hashes what it has parsed, and its parser drops carriage returns.
writeFileSync(new URL('dist/dashboard.html', root), page.replaceAll('\r', ''))

const { openApiDocument } = await import(new URL('dist/http/admin/openapi.js', root).href)
writeFileSync(new URL('dist/openapi.json', root), `${JSON.stringify(openApiDocument(), null, 2)}\n`)
