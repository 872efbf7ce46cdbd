import type { Command } from 'commander'
import { formatSize } from '../../base/size.js'
import type { AddOptions } from '../../media/add.js'
import { PUBLISHED } from '../../media/published.js'
import { sitePaths } from '../../site/paths.js'
import { siteCommand, type SiteOptions } from '../options.js'
import { print, printNote, printRows, printWarning } from '../output.js'

const KNOWN = `These can be added by name, and are untried: ${[...PUBLISHED.keys()].join(', ')}.`

export function addMedia(program: Command): void {
  const media = program.command('media').description("keep the site's disk images")
  siteCommand(media, 'add <source>', 'copy or download a disk image into media/, verify it and convert it')
    .option('--name <name>', "its name in the site (default: the file's)")
    .option('--checksum <sum>', 'its SHA-256 or SHA-512, or the URL of a list (default: the list beside it)')
    .option('--no-verify', 'download it without a checksum')
    .option('--force', 'replace an image of the same name')
    .addHelpText('after', `\nThe source is a file or a URL. ${KNOWN}`)
    .action(add)
  siteCommand(media, 'list', 'show the disk images').option('--json', 'print JSON, for scripts').action(list)
}

async function add(source: string, options: SiteOptions & AddOptions): Promise<void> {
  const [{ addImage }, { withProgress }] = await Promise.all([
    import('../../media/add.js'),
    import('../progress.js'),
  ])
  const { name, manifest } = await addImage(sitePaths(options), source, options, withProgress)
  const firmware = manifest.firmware.map((kind) => kind.toUpperCase()).join(' and ')
  print(
    `${name}: a disk of ${formatSize(manifest.size)}${firmware && ` for ${firmware}`}, sent as ${formatSize(manifest.packed)}.`,
  )
  if (firmware) printNote(`Write it with: zygote queue add <machine> image image=${name} ssh_key@=<file>`)
  else printWarning('It has no boot loader for an x86-64 machine, so the image cell will refuse it.')
}

async function list(options: SiteOptions & { json?: boolean }): Promise<void> {
  const [{ imageFiles }, { ImageCache }] = await Promise.all([
    import('../../media/files.js'),
    import('../../media/images/cache.js'),
  ])
  const paths = sitePaths(options)
  const cache = new ImageCache(paths)
  const rows = imageFiles(paths).map((image) => {
    const manifest = cache.manifest(image)
    return {
      name: image.name,
      kind: 'image',
      file: `media/${image.file}`,
      size: image.stats.size,
      converted: manifest !== undefined,
      disk_size: manifest?.size ?? null,
      sent_size: manifest?.packed ?? null,
      firmware: manifest?.firmware ?? null,
    }
  })
  printRows(
    rows,
    options.json,
    {
      NAME: (row) => row.name,
      FILE: (row) => row.file,
      SIZE: (row) => formatSize(row.size),
      DISK: (row) => row.disk_size && formatSize(row.disk_size),
      BOOTS: (row) => row.firmware?.join(' '),
      SENT: (row) => (row.sent_size === null ? 'converted on first use' : formatSize(row.sent_size)),
    },
    `There are no images in media/. Add one with \`zygote media add <file or URL>\`. ${KNOWN}`,
  )
}
