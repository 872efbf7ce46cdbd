// Joins the modules of the command line into a few files, because Node.js spends a fifth of the start on
// finding and linking hundreds of small ones. Runs after tsc. Programs, threads and tests import the small ones.
import { readFileSync } from 'node:fs'
import { join, relative, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const dist = fileURLToPath(new URL('../dist', import.meta.url))

await build({
  entryPoints: [join(dist, 'cli/main.js')],
  outdir: dist,
  // Both are one folder deep, which the paths below rely on.
  entryNames: 'cli/main',
  chunkNames: 'bundle/[name]-[hash]',
  allowOverwrite: true,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  packages: 'external',
  plugins: [
    {
      name: 'zygote',
      setup({ onResolve, onLoad }) {
        // A handler imports ZygoteError from the package, and `instanceof` needs that to be the same class.
        onResolve({ filter: /\/errors\.js$/ }, ({ path, resolveDir }) =>
          join(resolveDir, path) === join(dist, 'base/errors.js')
            ? { path: '../base/errors.js', external: true }
            : undefined,
        )
        // A module finds its threads' programs and its data from where tsc put it.
        onLoad({ filter: /\.js$/ }, ({ path }) => {
          const own = `new URL('../${relative(dist, path).replaceAll(sep, '/')}', import.meta.url).href`
          return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', own) }
        })
      },
    },
  ],
})
