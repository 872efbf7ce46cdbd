import { closeSync, fstatSync, openSync } from 'node:fs'
import type { Firmware } from '../../iso/iso9660.js'
import { architectureOf, releaseOf, type IsoArch } from '../../iso/kernel.js'
import { Source, UnreadableImage } from '../../iso/source.js'
import { matchesName, Tree } from '../../iso/tree.js'
import { reading, Volume } from '../../iso/volume.js'
import type { Recipe } from './recipes.js'

/** What an image is, and the files in it that boot it. */
export interface Recognised {
  readonly recipe: Recipe
  readonly label: string
  readonly arch: IsoArch | undefined
  readonly firmware: readonly Firmware[]
  /** The least memory that it can start in, in bytes. */
  readonly memory: number | undefined
  readonly kernel: string | undefined
  readonly initrd: string | undefined
  readonly root: string | undefined
  /** Paths by the name that the booted system knows them by. `{iso}` is the image itself. */
  readonly attach: Readonly<Record<string, string>>
  readonly installer: NonNullable<Recipe['install']>['with'] | undefined
  readonly kernelRelease: string | undefined
  /** Of a Debian archive in the image. */
  readonly suite: string | undefined
  readonly version: string | undefined
  readonly origin: string | undefined
  /** ESXi's boot.cfg. */
  readonly config: string | undefined
}

const OWN_LOADER: Recipe = {
  ...{ family: 'other', title: 'Other', method: 'sanboot', isOwn: false, args: '', memory: 0 },
  ...{ has: [], label: [], kernel: [], initrd: [], root: [], attach: {}, holds: [] },
  note: 'No recipe fits, so its own boot loader is started. A system that looks for its disc once it is running will not find it.',
}

const ARCH_WORDS: readonly (readonly [IsoArch, RegExp])[] = [
  ['x86_64', /x86[-_]64|amd64|\.amd\b|x64/i],
  ['arm64', /aarch64|arm64|aa64|\.a64\b/i],
  ['riscv64', /riscv64/i],
  ['x86', /i[36]86|\.386\b|ia32/i],
]

/** Throws a ZygoteError if the image cannot be read. `name` is what people know it by. */
export function recognise(path: string, name: string, recipes: readonly Recipe[]): Recognised {
  return reading(name, () => {
    const fd = openSync(path, 'r')
    try {
      const source = new Source(fd, fstatSync(fd).size)
      const tree = new Tree(new Volume(source), source)
      return describe(tree, recipes.find((recipe) => fits(tree, recipe)) ?? OWN_LOADER, source.size)
    } finally {
      closeSync(fd)
    }
  })
}

function alternatives(pattern: string): string[] {
  return pattern.split('|').map((part) => part.trim())
}

function hasAll(tree: Tree, patterns: readonly string[]): boolean {
  return patterns.every((pattern) => pattern === '{iso}' || tree.first(alternatives(pattern)) !== undefined)
}

function fileOf(tree: Tree, patterns: readonly string[]): string | undefined {
  return tree.first(patterns.flatMap(alternatives), 'file')
}

function fits(tree: Tree, { label, has, attach, kernel, initrd, root }: Recipe): boolean {
  return (
    (label.length === 0 || label.some((pattern) => matchesName(pattern, tree.volume.label))) &&
    hasAll(tree, [...has, ...Object.values(attach)]) &&
    [kernel, initrd, root].every((patterns) => patterns.length === 0 || fileOf(tree, patterns) !== undefined)
  )
}

function describe(tree: Tree, recipe: Recipe, size: number): Recognised {
  const { label } = tree.volume
  const [kernel, initrd, root] = [recipe.kernel, recipe.initrd, recipe.root].map((own) => fileOf(tree, own))
  // A torrent or a copy to a share gives the file its full size first. A site's own root may well end in zeros.
  const blank =
    [kernel, initrd, root].find((path) => tree.isBlankAt('start', path)) ??
    (!recipe.isOwn && tree.isBlankAt('end', root) ? root : undefined)
  if (blank !== undefined)
    throw new UnreadableImage(
      `is incomplete: part of its ${blank} is blank. It is still being copied, or the copy was cut short.`,
    )
  const head = tree.head(kernel)
  const loaders = ['x64', 'aa64', 'riscv64', 'ia32'].map((arch) => `efi/boot/boot${arch}.efi`)
  const words = [kernel, fileOf(tree, loaders), label].join(' ')
  const arch = architectureOf(head) ?? ARCH_WORDS.find(([, pattern]) => pattern.test(words))?.[0]
  const held = recipe.holds.reduce((sum, what) => sum + (what === 'iso' ? size : tree.sizeOf(root)), 0)
  const release = tree.head(fileOf(tree, ['dists/*/Release'])).toString()
  const anyFirmware: Firmware[] = arch === undefined || arch.startsWith('x86') ? ['bios', 'efi'] : ['efi']
  return {
    ...{ recipe, label, arch, kernel, initrd, root },
    firmware: recipe.firmware
      ? [recipe.firmware]
      : recipe.method === 'sanboot'
        ? tree.volume.firmware
        : anyFirmware,
    memory: recipe.memory + held || undefined,
    attach: Object.fromEntries(
      Object.entries(recipe.attach).map(([name, pattern]) => [name, fileOf(tree, [pattern]) ?? pattern]),
    ),
    installer: recipe.install && hasAll(tree, recipe.install.has) ? recipe.install.with : undefined,
    kernelRelease: releaseOf(head),
    suite: /^Codename: *([\w-]+)/m.exec(release)?.[1],
    version: /^Version: *(\d+)/m.exec(release)?.[1],
    origin: /^Origin: *(\S+)/m.exec(release)?.[1],
    config: recipe.method === 'mboot' ? tree.head(root).toString() : undefined,
  }
}
