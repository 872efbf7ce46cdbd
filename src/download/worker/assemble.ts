import { posix } from 'node:path'
import { promisify } from 'node:util'
import { gzip } from 'node:zlib'
import { ZygoteError } from '../../base/errors.js'
import { sha256 } from '../debian/archive.js'
import { fileIn, type Tree } from '../debian/deb.js'
import { EARLY_MODULES, LATE_MODULES, TOOL_FILES, TOOLS } from './contents.js'
import { cpio } from './cpio.js'
import { moduleInfo, neededLibraries } from './elf.js'

export interface Assembled {
  readonly kernel: Buffer
  readonly initrd: Buffer
  /** The drivers and tools that the worker downloads, by their SHA-256, which the initrd lists. */
  readonly parts: ReadonlyMap<string, Buffer>
}

const PROGRAMS = ['usr/bin', 'usr/sbin', 'bin', 'sbin']
const LIBRARIES = ['lib/x86_64-linux-gnu', 'usr/lib/x86_64-linux-gnu', 'usr/lib']
const LOADER = 'ld-linux-x86-64.so.2'

const pack = (tree: Tree): Promise<Buffer> => promisify(gzip)(cpio(tree))

/** Makes the worker from the files of Debian's packages and from our own scripts. */
export async function assemble(debian: Tree, scripts: Tree): Promise<Assembled> {
  const release = [...debian.keys()].flatMap((path) => /^boot\/vmlinuz-(.+)/.exec(path)?.[1] ?? [])[0] ?? ''
  const kernel = find(debian, ['boot'], `vmlinuz-${release}`)
  const base = withLibraries(debian, new Map([['bin/busybox', find(debian, PROGRAMS, 'busybox')]]))
  const root: Tree = new Map([...base, ...scripts, ['bin/sh', 'bin/busybox']])
  root.set(`lib64/${LOADER}`, `lib/${LOADER}`)

  const wanted = drivers(debian, `lib/modules/${release}`, root)
  for (const tool of Object.values(TOOLS).flat()) {
    const others = (TOOL_FILES[tool] ?? []).map((path) => [path, find(debian, ['.'], path)] as const)
    const files = withLibraries(debian, new Map([[`opt/${tool}`, find(debian, PROGRAMS, tool)], ...others]))
    wanted.push({
      name: tool,
      isEarly: false,
      files: new Map([...files].filter(([path]) => !base.has(path))),
    })
    root.set(`usr/local/bin/${tool}`, 'usr/bin/on-demand')
  }

  const parts = new Map<string, Buffer>()
  const early: Tree = new Map()
  for (const part of await Promise.all(
    wanted.map(async (own) => ({ ...own, bytes: await pack(own.files) })),
  )) {
    const sum = sha256(part.bytes)
    root.set(`parts/${part.name}`, Buffer.from(`${sum}\n`))
    if (part.isEarly) early.set(`parts/${sum}`, part.bytes)
    else parts.set(sum, part.bytes)
  }
  // The early drivers stay packed one by one, so that only those in use cost the time to unpack them.
  return { kernel, initrd: Buffer.concat([cpio(early), await pack(root)]), parts }
}

interface Part {
  readonly name: string
  readonly isEarly: boolean
  readonly files: Tree
}

function find(debian: Tree, folders: readonly string[], name: string): Buffer {
  const found = folders.map((folder) => fileIn(debian, posix.join(folder, name))).find(Boolean)
  if (!found) throw new ZygoteError(`The worker needs ${name}, which is in none of its packages.`)
  return found
}

function withLibraries(debian: Tree, files: Map<string, Buffer>): Map<string, Buffer> {
  // A Map's loop goes on to what is added to it.
  for (const bytes of files.values())
    for (const name of neededLibraries(bytes)) files.set(`lib/${name}`, find(debian, LIBRARIES, name))
  return files
}

/** Each chosen module with its firmware. Adds the lists that modprobe reads to `root`. */
function drivers(debian: Tree, folder: string, root: Tree): Part[] {
  const nameOf = (path: string): string => posix.basename(path, '.ko').replaceAll('-', '_')
  const all = [...debian.keys()].filter((path) => path.startsWith(folder) && path.endsWith('.ko')).sort()
  const paths = new Map(all.map((path) => [nameOf(path), path]))
  const bytesOf = (path: string): Buffer => find(debian, ['.'], path)
  /** In the order to load them. */
  const withNeeds = (path: string): string[] => {
    const names = moduleInfo(bytesOf(path), 'depends').flatMap((list) => list.split(',').filter(Boolean))
    return [...new Set([...names.flatMap((name) => withNeeds(paths.get(nameOf(name)) ?? name)), path])]
  }
  const under = (starts: readonly string[]): string[] =>
    all
      .filter((path) => starts.some((start) => path.startsWith(`${folder}/kernel/${start}`)))
      .flatMap(withNeeds)
  const early = new Set(under(EARLY_MODULES))
  const chosen = [...new Set([...early, ...under(LATE_MODULES)])]

  const depends = chosen.map((path) => {
    const [own = '', ...needs] = withNeeds(path)
      .reverse()
      .map((each) => posix.relative(folder, each))
    return `${[`${own}:`, ...needs].join(' ')}\n`
  })
  const aliases = chosen.flatMap((path) =>
    moduleInfo(bytesOf(path), 'alias').map((alias) => `alias ${alias} ${nameOf(path)}\n`),
  )
  root.set(`${folder}/modules.dep`, Buffer.from(depends.join('')))
  root.set(`${folder}/modules.alias`, Buffer.from(aliases.join('')))
  return chosen.map((path) => {
    const firmware = moduleInfo(bytesOf(path), 'firmware').map((name) => `lib/firmware/${name}`)
    const present = [...firmware.filter((file) => fileIn(debian, file)), path]
    const files = new Map(present.map((file) => [file, bytesOf(file)]))
    return { name: posix.basename(path), isEarly: early.has(path), files }
  })
}
