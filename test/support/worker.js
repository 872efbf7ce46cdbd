// The real worker, kept outside the repository. Run this file to build it, outside any test's namespace.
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
  const fetch = [process.execPath, BIN, 'assets', 'fetch', 'worker', '--dir', SITE]
  execFileSync('flock', [join(SITE, 'lock'), ...fetch], { stdio: 'pipe' })
  isBuilt = true
}

/** Gives the site in `dir` the worker, which is rebuilt first if its inputs have changed. */
export function addWorker(dir) {
  if (!isBuilt) build()
  cpSync(join(SITE, 'assets/worker'), join(dir, 'assets/worker'), { recursive: true })
}

if (process.argv[1] === fileURLToPath(import.meta.url)) build()
