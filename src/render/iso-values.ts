import { ZygoteError } from '../base/errors.js'
import { isParams, textOf, type Params } from '../base/params.js'
import { formatSize, parseSize } from '../base/size.js'
import { titleOf, UNATTENDED } from '../site/isos/cells.js'
import type { Iso } from '../site/isos/isos.js'
import { netbootNames } from '../site/isos/netboot.js'
import { PLACEHOLDER } from '../site/isos/recipes.js'
import type { Recognised } from '../site/isos/recognise.js'
import type { Facts, Job } from '../store/records.js'
import type { Scope } from './scope.js'

/** Linux reports less memory than is installed, and people write 4GB for 4GiB. */
const SLACK = 0.85

/** A smaller `memory` is a count in some unit of the site's own. */
const LEAST_MEMORY = 16e6

const FIRMWARE_NAMES = { bios: 'BIOS', efi: 'UEFI' }

/** What the templates in iso/ know as `iso`. `ended` is the machine's past jobs. */
export function isoValues(iso: Iso, action: string, scope: Scope, ended: readonly Job[]): Params {
  const { found, name } = iso
  if (!found) throw new ZygoteError(iso.problem ?? '', 'conflict')
  const { recipe } = found
  const { url } = scope.server
  const [path, whole] = [`/media/${name}`, `${url}/media/${name}.iso`]
  const urlOf = (file: string = ''): string =>
    file === '{iso}' ? whole : `${url}${path}/${file.split('/').map(encodeURIComponent).join('/')}`
  const { host, pathname } = new URL(url + path)
  const words: Readonly<Record<string, string | undefined>> = {
    ...{ iso: whole, tree: url + path, root: urlOf(found.root), host, path: pathname, suite: found.suite },
    base: encodeURIComponent(found.kernel?.split('/')[0] ?? ''),
    kib: String(Math.ceil(iso.size / 2 ** 20) * 1024),
    // As udev spells a label.
    label: found.label.replace(/[^\w.+-]/g, (character) => `\\x${character.charCodeAt(0).toString(16)}`),
  }
  return {
    ...{ name, title: titleOf(iso), url: whole, tree: words.tree },
    ...{ method: recipe.method, note: recipe.note ?? '', installer: found.installer ?? '' },
    ...(recipe.method === 'debian-netboot'
      ? netbootNames(iso)
      : { kernel: urlOf(found.kernel), initrd: found.initrd === undefined ? '' : urlOf(found.initrd) }),
    attach: Object.entries(found.attach).map(([as, file]) => ({ as, url: urlOf(file) })),
    args: recipe.args.replace(PLACEHOLDER, (_, word: string) => words[word] ?? ''),
    unattended: action === UNATTENDED,
    config: found.config ?? '',
    problem: unfit(iso, found, scope.machine) ?? tooLittleMemory(iso, found, scope.params, ended) ?? '',
  }
}

function unfit({ file }: Iso, { arch, firmware, recipe }: Recognised, facts: Facts): string | undefined {
  const { platform } = facts
  if (platform !== 'bios' && platform !== 'efi') return undefined
  // Behind a BIOS is an x86 of either width, and x86 firmware of one width may start a kernel of the other.
  const family = (own: string | undefined): string | undefined => own?.replace('_64', '')
  const own = platform === 'bios' ? 'x86' : facts.arch
  // An image that has its own loaders may have them for several processors.
  const isSure = recipe.method !== 'sanboot' || family(own) !== 'x86' || !firmware.includes('bios')
  if (isSure && arch !== undefined && own !== undefined && family(arch) !== family(own))
    return `media/${file} is for ${arch}, and this machine is ${own}.`
  if (firmware.includes(platform)) return undefined
  return `media/${file} cannot be started by ${FIRMWARE_NAMES[platform]} firmware, which this machine is using.`
}

function tooLittleMemory(
  { file }: Iso,
  { memory: needed = 0 }: Recognised,
  params: Params,
  ended: readonly Job[],
): string | undefined {
  const given = parseSize(textOf(params.memory) ?? '') ?? 0
  const inventory = ended.filter((job) => memoryIn(job) >= LEAST_MEMORY).sort((a, b) => b.id - a.id)[0]
  const [has, source] =
    given >= LEAST_MEMORY
      ? [given, 'its arg "memory"']
      : [inventory && memoryIn(inventory), 'its last inventory']
  if (has === undefined || has >= needed * SLACK) return undefined
  return `media/${file} needs about ${formatSize(needed)} of memory, and this machine has ${formatSize(has)} by ${source}. If it has more, say so, as with memory=16GB.`
}

function memoryIn({ result }: Job): number {
  const bytes = isParams(result) && isParams(result.memory) ? result.memory.bytes : undefined
  return typeof bytes === 'number' ? bytes : 0
}
