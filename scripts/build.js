// Installs and compiles whatever is missing or stale, so that every npm script works in a fresh clone.
import { spawnSync } from 'node:child_process'
import { readdirSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { userInfo } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('..', import.meta.url))
const stamp = 'dist/.built'
const AFTER_TSC = ['scripts/build-web.js', 'scripts/build-cli.js']

/** @param {string} path @returns {number} 0 if there is no such file */
function modified(path) {
  return statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0
}

/** @param {string} command @param {string[]} args @returns {void} */
function run(command, args) {
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: ['ignore', 2, 2] })
  if (status === 0) return
  console.error(`${command} ${args.join(' ')} failed${error ? `: ${error.message}` : ''}`)
  process.exit(1)
}

// Under sudo, leave files that the clone's owner can replace later.
const owner = statSync(root)
if (process.getuid?.() === 0 && owner.uid !== 0 && process.env.SUDO_UID === String(owner.uid)) {
  process.setgid?.(owner.gid)
  process.setuid?.(owner.uid)
  process.env.HOME = userInfo().homedir
  for (const name of ['npm_config_cache', 'npm_config_userconfig']) delete process.env[name]
}

const installing = process.env.npm_lifecycle_event === 'prepare'
const stale = modified('node_modules/.package-lock.json') + 2000 < modified('package-lock.json')
if (!modified('node_modules/typescript') || (stale && !installing)) {
  console.error('Installing dependencies…')
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund', '--global=false'])
}

const sources = readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' }).map(
  (name) => `src/${name}`,
)
if (Math.max(...['tsconfig.json', ...AFTER_TSC, 'src', ...sources].map(modified)) >= modified(stamp)) {
  console.error('Building…')
  rmSync(join(root, 'dist'), { recursive: true, force: true })
  run(process.execPath, ['node_modules/typescript/bin/tsc'])
  for (const script of AFTER_TSC) run(process.execPath, [script])
  writeFileSync(join(root, stamp), '')
}
