// `npm start`: build, get loaders if there are none, then serve with the flags given.
import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'

const build = spawnSync(process.execPath, [fileURLToPath(new URL('build.js', import.meta.url))], {
  stdio: 'inherit',
})
if (build.status !== 0) process.exit(1)

const flags = process.argv.slice(2)
const { values } = parseArgs({
  args: flags,
  strict: false,
  options: {
    dir: { type: 'string', short: 'd' },
    state: { type: 'string' },
    help: { type: 'boolean', short: 'h' },
  },
})
const place = ['dir', 'state'].flatMap((key) =>
  typeof values[key] === 'string' ? [`--${key}`, values[key]] : [],
)

const { main } = await import('../dist/cli/main.js')
// A failure here has been explained already, and machines that have iPXE in ROM boot without loaders.
if (!values.help)
  for (const which of [[], ['--grub']]) await main(['loaders', 'install', '--if-missing', ...which, ...place])
process.exitCode = await main(['serve', ...flags])
