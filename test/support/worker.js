// The real worker and arm64's loaders, kept outside the repository. Run this file to get them, outside any test's namespace.
import { execFileSync } from 'node:child_process'
import { cpSync, existsSync, mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { BIN } from './site.js'

const SITE = join(process.env.ZYGOTE_TEST_CACHE ?? '/var/cache/zygote-tests', 'worker-site')
// .ci/run has just built it, so there no test asks the mirror again.
let isBuilt = process.env.CI === 'true' && existsSync(join(SITE, 'assets/worker'))

function build() {
  mkdirSync(SITE, { recursive: true })
  execFileSync(process.execPath, [BIN, 'init', SITE])
  for (const command of ['assets fetch worker', 'loaders install --arm64 --if-missing']) {
    const line = [process.execPath, BIN, ...command.split(' '), '--dir', SITE]
    execFileSync('flock', [join(SITE, 'lock'), ...line], { stdio: 'pipe' })
  }
  isBuilt = true
}

/** Gives the site in `dir` the worker, which is rebuilt first if its inputs have changed. */
export function addWorker(dir) {
  if (!isBuilt) build()
  cpSync(join(SITE, 'assets/worker'), join(dir, 'assets/worker'), { recursive: true })
}

export function addArm64Loaders(dir) {
  if (!isBuilt) build()
  cpSync(join(SITE, 'state/loaders'), join(dir, 'state/loaders'), { recursive: true })
}

if (process.argv[1] === fileURLToPath(import.meta.url)) build()
