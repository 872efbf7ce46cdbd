import type { Command } from 'commander'
import { formatSize } from '../../base/size.js'
import type { AddOptions } from '../../media/add.js'
import type { MediaRow } from '../../media/listing.js'
import { PUBLISHED } from '../../media/published.js'
import { sitePaths } from '../../site/paths.js'
import { siteCommand, warnUnlessSite, type SiteOptions } from '../options.js'
import { print, printNote, printRows, printWarning, type Columns } from '../output.js'

const KNOWN = `These can be added by name, and are untried: ${[...PUBLISHED.keys()].join(', ')}.`

export function addMedia(program: Command): void {
  const media = program.command('media').description("keep the site's ISOs and disk images")
  siteCommand(media, 'add <source>', 'copy or download an ISO or a disk image into media/, and verify it')
    .option('--name <name>', "its name in the site (default: the file's)")
    .option('--checksum <sum>', 'its SHA-256 or SHA-512, or the URL of a list (default: the list beside it)')
    .option('--no-verify', 'download it without a checksum')
    .option('--force', 'replace an image of the same name')
    .addHelpText('after', `\nThe source is a file or a URL. ${KNOWN}`)
    .action(add)
  siteCommand(media, 'list', 'show the ISOs and disk images')
    .option('--json', 'print JSON, for scripts')
    .action(list)
}

async function add(source: string, options: SiteOptions & AddOptions): Promise<void> {
  const [{ addMediaFile }, { withProgress }] = await Promise.all([
    import('../../media/add.js'),
    import('../progress.js'),
  ])
  const paths = sitePaths(options)
  warnUnlessSite(paths)
  const { name, manifest } = await addMediaFile(paths, source, options, withProgress)
  if (!manifest)
    return (await readRows(options, name))
      .filter((row) => row.kind === 'iso' && row.name === name)
      .forEach(printIso)
  const firmware = manifest.firmware.map((kind) => kind.toUpperCase()).join(' and ')
  print(
    `${name}: a disk of ${formatSize(manifest.size)}${firmware && ` for ${firmware}`}, sent as ${formatSize(manifest.packed)}.`,
  )
  if (firmware) printNote(`Write it with: zygote queue add <machine> image image=${name} ssh_key@=<file>`)
  else printWarning('It has no boot loader for an x86-64 machine, so the image cell will refuse it.')
}

/** A mistake in the site's other files does not hide its media. With `only`, it warns of no other ISO. */
async function readRows(options: SiteOptions, only?: string): Promise<MediaRow[]> {
  const [{ readSite }, { formatProblem }, { mediaRows }] = await Promise.all([
    import('../../site/site.js'),
    import('../../site/problems.js'),
    import('../../media/listing.js'),
  ])
  const { site, problems } = readSite(sitePaths(options))
  const own = site.isos.find(({ name }) => name === only)
  for (const problem of problems.all) {
    const { file, message } = problem
    if (file.startsWith('config/recipes.')) printWarning(formatProblem(problem))
    else if (own ? file === `media/${own.file}` : file.startsWith('media/'))
      printWarning(`${file}: ${message}`)
  }
  return mediaRows(site)
}

function printRemarks({ name, problem, note }: MediaRow): void {
  if (problem !== null) printWarning(problem)
  else if (note !== null) printNote(`${name}: ${note}`)
}

function printIso(row: MediaRow): void {
  const facts = [
    row.title,
    row.arch,
    formatSize(row.size),
    row.memory && `needs about ${formatSize(row.memory)} of memory`,
  ]
  print(`${row.name}: ${facts.filter(Boolean).join(', ')}.`)
  printRemarks(row)
  for (const cell of row.cells) printNote(`Boot it with: zygote queue add <machine> ${cell}`)
}

async function list(options: SiteOptions & { json?: boolean }): Promise<void> {
  const rows = await readRows(options)
  const has = (kind: MediaRow['kind']): boolean => rows.some((row) => row.kind === kind)
  const ofIsos: Columns<MediaRow> = {
    FAMILY: (row) => row.family,
    ARCH: (row) => row.arch,
    MEMORY: (row) => row.memory && formatSize(row.memory),
    TESTED: (row) => (row.tested === null ? null : row.tested ? 'yes' : 'no'),
    CELLS: (row) => row.cells.join(' '),
  }
  const ofImages: Columns<MediaRow> = {
    DISK: (row) => row.disk_size && formatSize(row.disk_size),
    SENT: (row) =>
      row.converted === false ? 'converted on first use' : row.sent_size && formatSize(row.sent_size),
  }
  printRows(
    rows,
    options.json,
    {
      NAME: (row) => row.name,
      FILE: (row) => row.file,
      SIZE: (row) => formatSize(row.size),
      BOOTS: (row) => row.firmware?.join(' '),
      ...(has('iso') && ofIsos),
      ...(has('image') && ofImages),
    },
    `There are no images in media/. Copy an ISO there, or add one with \`zygote media add <file or URL>\`. ${KNOWN}`,
  )
  if (!options.json) rows.forEach(printRemarks)
}
