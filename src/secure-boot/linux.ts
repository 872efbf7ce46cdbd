import { quoted, serverFile } from './grub-text.js'
import { NeedsIpxe } from './ipxe-settings.js'

/** A file that a script has loaded. */
export interface Image {
  readonly name: string
  /** Where GRUB finds it on this server. */
  readonly path: string
  readonly kind: 'linux' | 'efi' | 'script' | 'other'
  readonly args: readonly string[]
}

/** By the magic numbers of the kernel's boot protocols for x86 and arm64. */
export function programKind(start: Buffer): Image['kind'] {
  const has = (text: string, at: number): boolean => start.toString('latin1', at, at + text.length) === text
  return has('HdrS', 0x202) || has('ARMd', 0x38) ? 'linux' : has('MZ', 0) ? 'efi' : 'other'
}

/** GRUB's lines for a program and its initrds. They run `failed`, a script, only if it does not start. */
export function bootLines(program: Image, initrds: readonly Image[], failed: string): string {
  const renamed = initrds.find(({ args }) => args.length > 0)
  if (renamed)
    throw new NeedsIpxe(`adds ${renamed.name} to the initrd as a single file, which only iPXE can do`)
  if (program.kind !== 'linux' && (program.kind !== 'efi' || initrds.length > 0))
    throw new NeedsIpxe(`starts ${program.name}, which is not a Linux kernel`)
  const load = [program.kind === 'efi' ? 'chainloader' : 'linux', serverFile(program.path)]
  const start =
    initrds.length > 0
      ? `if initrd ${initrds.map(({ path }) => serverFile(path)).join(' ')}; then boot; fi`
      : 'boot'
  return `echo ${quoted(`Loading ${program.name}`)}
if ${[...load, ...kernelWords(program.args).map(quoted)].join(' ')}; then ${start}; fi
${failed}`
}

/** iPXE passes quotes on as they are. GRUB puts its own around a word with a space, and a backslash before any other. */
function kernelWords(args: readonly string[]): string[] {
  const words = (args.join(' ').match(/(?:"[^"]*"|\S)+/g) ?? []).map((word) =>
    word.replace(/^([^"]*)"([^"]*)"$/, '$1$2'),
  )
  const changed = words.find((word) => /["']|\\(?!x[0-9a-f]{2})/i.test(word))
  if (changed !== undefined)
    throw new NeedsIpxe(
      `has a quote or backslash in the kernel's "${changed.split('=')[0] ?? ''}", which GRUB would change`,
    )
  // These name iPXE's images, and the kernel would look for files of those names.
  return words.filter((word) => !word.startsWith('initrd='))
}
