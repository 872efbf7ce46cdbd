import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { mkdir, mkdtemp, rename, rm, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { ZygoteError } from '../../base/errors.js'
import { PACKAGE_ROOT } from '../../base/package-info.js'
import { formatSize } from '../../base/size.js'
import { bytesOf, firstArchive, sha256, type Archive, type Package } from '../debian/archive.js'
import { unpackDeb, type Tree } from '../debian/deb.js'
import { sourcesFor, type MirrorOptions } from '../debian/sources.js'
import type { OnProgress } from '../download.js'
import { assemble, type Assembled } from './assemble.js'
import * as contents from './contents.js'

export interface WorkerOptions extends MirrorOptions {
  readonly force?: boolean | undefined
}

/** What a build was made from, and what it made. */
interface Stamp {
  readonly recipe: string
  readonly packages: string
  readonly parts: readonly string[]
}

const STAMP = '.built.json'

/** Builds assets/worker/, unless it was built from these very inputs. Returns what to tell the user. */
export async function fetchWorker(
  assets: string,
  options: WorkerOptions,
  onProgress: OnProgress,
): Promise<string> {
  const folder = resolve(assets, 'worker')
  await mkdir(join(folder, 'parts'), { recursive: true })
  // Hidden files are never served.
  const work = await mkdtemp(join(folder, '.build-'))
  try {
    const scripts = ownScripts()
    const recipe = sha256(JSON.stringify([[...scripts], ownCode()]))
    const last = stampIn(folder)
    const files = ['linux', 'initrd', ...(last?.parts ?? []).map((sum) => `parts/${sum}`)]
    const isWhole =
      !options.force && last?.recipe === recipe && files.every((name) => existsSync(join(folder, name)))
    const archive = await firstArchive(sourcesFor(options), contents.RELEASE, work)
    if (typeof archive === 'string') {
      if (isWhole) return `present, but not checked for updates. ${archive}`
      throw new ZygoteError(`${archive} Name a mirror of Debian 12 with --mirror.`)
    }
    const needed = packagesIn(archive)
    const packages = sha256(needed.map((own) => own.sha256).join())
    if (isWhole && last.packages === packages) return 'present'

    const built = await assemble(await unpackAll(needed, work, onProgress), scripts)
    await install(built, { recipe, packages, parts: [...built.parts.keys()] }, folder, work)
    const lacking = contents.FIRMWARE.filter((name) => !archive(name))
    const warning =
      lacking.length > 0 ? `. The mirror lacks ${lacking.join(', ')}, which some adapters need` : ''
    return `built, ${formatSize(built.kernel.length + built.initrd.length)} to boot${warning}`
  } finally {
    await rm(work, { recursive: true, force: true })
  }
}

/** worker/init, and worker/bin/ as /usr/bin. */
function ownScripts(): Tree {
  const read = (name: string): Buffer => readFileSync(join(PACKAGE_ROOT, 'worker', name))
  const names = readdirSync(join(PACKAGE_ROOT, 'worker/bin')).sort()
  return new Map([
    ['init', read('init')],
    ...names.map((name) => [`usr/bin/${name}`, read(`bin/${name}`)] as const),
  ])
}

/** The modules of this folder, any of which may change what a build holds. */
function ownCode(): string[] {
  const folder = new URL('.', import.meta.url)
  const names = readdirSync(folder).filter((name) => name.endsWith('.js'))
  return names.sort().map((name) => readFileSync(new URL(name, folder), 'utf8'))
}

function stampIn(folder: string): Stamp | undefined {
  try {
    const stamp = JSON.parse(readFileSync(join(folder, STAMP), 'utf8')) as Stamp
    return Array.isArray(stamp.parts) ? stamp : undefined
  } catch {
    return undefined
  }
}

/** Of what a package depends on, only libraries and the kernel itself are of use here. */
function packagesIn(archive: Archive): Package[] {
  const { KERNEL, TOOLS, FIRMWARE, RELEASE } = contents
  const names = new Set([
    KERNEL,
    'busybox',
    ...Object.keys(TOOLS),
    ...FIRMWARE.filter((name) => archive(name)),
  ])
  const packages: Package[] = []
  for (const name of names) {
    const found = archive(name)
    if (!found) throw new ZygoteError(`The mirror's ${RELEASE.suite} has no package ${name}.`)
    packages.push(found)
    for (const other of found.depends)
      if (/^(z?lib|linux-image-)/.test(other) && archive(other)) names.add(other)
  }
  return packages
}

async function unpackAll(packages: readonly Package[], work: string, onProgress: OnProgress): Promise<Tree> {
  const tree: Tree = new Map()
  const wanted = (path: string): boolean =>
    !path.startsWith('usr/share/') &&
    !contents.UNUSED_MODULES.some((start) => path.includes(`/kernel/${start}`))
  const total = packages.reduce((sum, { size }) => sum + size, 0)
  let done = 0
  for (const { name, url, sha256: sum, size } of packages) {
    await unpackDeb(
      name,
      await bytesOf(url, sum, work, (bytes) => onProgress(done + bytes, total)),
      wanted,
      tree,
    )
    done += size
  }
  return tree
}

async function install(
  { kernel, initrd, parts }: Assembled,
  stamp: Stamp,
  folder: string,
  work: string,
): Promise<void> {
  // A worker that is running still asks for the parts of the build before.
  const kept = new Set([...stamp.parts, ...(stampIn(folder)?.parts ?? [])])
  const files = [
    ...[...parts].map(([sum, bytes]) => [`parts/${sum}`, bytes] as const),
    ['linux', kernel],
    ['initrd', initrd],
    [STAMP, JSON.stringify(stamp)],
  ] as const
  for (const [at, [, bytes]] of files.entries()) await writeFile(join(work, String(at)), bytes)
  for (const [at, [name]] of files.entries()) await rename(join(work, String(at)), join(folder, name))
  for (const sum of readdirSync(join(folder, 'parts')))
    if (!kept.has(sum)) await rm(join(folder, 'parts', sum))
}
