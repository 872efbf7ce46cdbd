import { InvalidArgumentError, Option, type Command } from 'commander'
import type { Loaders } from '../../boot/loaders.js'
import type { LoaderSource } from '../../download/loader-install.js'
import { siteCommand, type SiteOptions } from '../options.js'
import { print, printNote, printRows, printWarning } from '../output.js'

function sha256(text: string): string {
  if (!/^[0-9a-f]{64}$/i.test(text)) throw new InvalidArgumentError('It must be 64 hex digits.')
  return text.toLowerCase()
}

export function addLoaders(program: Command): void {
  const loaders = program.command('loaders').description('get and list the iPXE boot loaders')
  siteCommand(
    loaders,
    'install',
    "unpack the distribution's iPXE package, or iPXE's release archive, into the state folder",
  )
    .option('--from <file or URL>', "iPXE's release archive, ipxeboot.tar.gz")
    .option('--sha256 <hex>', 'refuse an archive with any other checksum', sha256)
    .addOption(
      new Option(
        '--grub',
        'get only the signed GRUB and shim, for Secure Boot and for going on to a disk',
      ).conflicts('from'),
    )
    .option(
      '--if-missing',
      'do nothing if there are loaders for BIOS and x86-64 UEFI, or with --grub, those two',
    )
    .action(install)
  siteCommand(loaders, 'list', 'show which loader each kind of machine gets')
    .option('--json', 'print JSON, for scripts')
    .action(list)
}

async function loadersOf(options: SiteOptions): Promise<Loaders> {
  const [{ readSite }, { sitePaths }, { Loaders }] = await Promise.all([
    import('../../site/site.js'),
    import('../../site/paths.js'),
    import('../../boot/loaders.js'),
  ])
  // A mistake elsewhere in the site is for `serve` and `check` to report.
  const { site } = readSite(sitePaths(options))
  return new Loaders(() => site, Date.now)
}

async function install(
  options: SiteOptions & LoaderSource & { ifMissing?: boolean },
  command: Command,
): Promise<void> {
  if (options.sha256 !== undefined && options.from === undefined)
    command.error('error: --sha256 is the checksum of --from')
  const loaders = await loadersOf(options)
  const hasIpxe = (['bios', 'efi-x86_64'] as const).every((target) => loaders.choose(target).kind === 'found')
  if (options.ifMissing && (options.grub ? await needsNoGrub(loaders) : hasIpxe)) return
  const [{ installLoaders }, { withProgress }] = await Promise.all([
    import('../../download/loader-install.js'),
    import('../progress.js'),
  ])
  if (options.from === undefined)
    printNote(`Downloading the distribution's ${options.grub ? 'GRUB' : 'iPXE'} package…`)
  const installed = await withProgress('iPXE', (onProgress) =>
    installLoaders(loaders.installFolder, options, onProgress),
  )
  print(`Installed into ${loaders.installFolder}: ${installed.names.join(', ')}`)
  if (installed.sha256 !== undefined && options.sha256 === undefined) {
    printWarning(
      `The archive was not verified. Its SHA-256 is ${installed.sha256}; pass that as --sha256 to get this same archive next time.`,
    )
  }
}

/** Only apt has one to give, and the other distributions' iPXE is recent enough to do without. */
async function needsNoGrub(loaders: Loaders): Promise<boolean> {
  const [{ grubBeside, isGrubShim, PACKAGED }, { hasTool }] = await Promise.all([
    import('../../boot/loader-table.js'),
    import('../../download/loader-package.js'),
  ])
  const shims = [...PACKAGED.keys()].filter(isGrubShim)
  return !hasTool('apt-get') || shims.some((name) => loaders.find(name) && loaders.find(grubBeside(name)))
}

async function list(options: SiteOptions & { json?: boolean }): Promise<void> {
  const [loaders, { TARGETS }] = await Promise.all([loadersOf(options), import('../../boot/loader-table.js')])
  const rows = TARGETS.map((firmware) => {
    const choice = loaders.choose(firmware)
    return {
      firmware,
      name: choice.name,
      path: choice.kind === 'found' ? choice.path : null,
      remedy: choice.kind === 'missing' ? choice.remedy : null,
    }
  })
  printRows(
    rows,
    options.json,
    {
      FIRMWARE: (row) => row.firmware,
      LOADER: (row) => row.name,
      FILE: (row) => row.path ?? `missing. ${row.remedy ?? ''}`,
    },
    '',
  )
}
