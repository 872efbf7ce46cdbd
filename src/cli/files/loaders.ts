import { InvalidArgumentError, Option, type Command } from 'commander'
import { ZygoteError } from '../../base/errors.js'
import type { Loaders } from '../../boot/loaders.js'
import type { MirrorOptions } from '../../download/debian/sources.js'
import type { LoaderSet } from '../../download/loader-install.js'
import { siteCommand, type SiteOptions } from '../options.js'
import { print, printNote, printRows, printWarning } from '../output.js'

interface InstallOptions extends SiteOptions, MirrorOptions {
  readonly from?: string
  readonly sha256?: string
  readonly grub?: boolean
  readonly arm64?: boolean
  readonly ifMissing?: boolean
}

const SETS: Readonly<Record<LoaderSet, string>> = {
  ipxe: "the distribution's iPXE package",
  grub: "Debian's signed shim and GRUB",
  arm64: "Debian 13's loaders for arm64",
}

function sha256(text: string): string {
  if (!/^[0-9a-f]{64}$/i.test(text)) throw new InvalidArgumentError('It must be 64 hex digits.')
  return text.toLowerCase()
}

export function addLoaders(program: Command): void {
  const loaders = program.command('loaders').description('get and list the iPXE boot loaders')
  siteCommand(
    loaders,
    'install',
    'download iPXE, and the signed loaders for Secure Boot, into the state folder',
  )
    .option('--from <file or URL>', "iPXE's release archive, ipxeboot.tar.gz")
    .option('--sha256 <hex>', 'refuse an archive with any other checksum', sha256)
    .addOption(
      new Option(
        '--grub',
        'get only the signed GRUB and shim, for Secure Boot and for going on to a disk',
      ).conflicts('from'),
    )
    .addOption(new Option('--arm64', 'get only the loaders for arm64').conflicts(['from', 'grub']))
    .option('--mirror <url>', "the Debian mirror for the signed and arm64 loaders, in place of this host's")
    .option('--keyring <file>', "the keys that signed that mirror, in place of Debian's")
    .option(
      '--if-missing',
      'do nothing if there are loaders for BIOS and x86-64 UEFI, or those that --grub or --arm64 names',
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

async function install(options: InstallOptions, command: Command): Promise<void> {
  if (options.sha256 !== undefined && options.from === undefined)
    command.error('error: --sha256 is the checksum of --from')
  const loaders = await loadersOf(options)
  const only = (['grub', 'arm64'] as const).find((set) => options[set])
  if (options.ifMissing && (await has(loaders, only ?? 'ipxe'))) return
  const [{ installArchive, installSet }, { withProgress }] = await Promise.all([
    import('../../download/loader-install.js'),
    import('../progress.js'),
  ])
  const folder = loaders.installFolder
  const { from } = options
  if (from !== undefined) {
    const { names, sha256: sum } = await withProgress('iPXE', (onProgress) =>
      installArchive(folder, from, options.sha256, onProgress),
    )
    print(`Installed into ${folder}: ${names.join(', ')}`)
    if (options.sha256 === undefined)
      printWarning(
        `The archive was not verified. Its SHA-256 is ${sum}; pass that as --sha256 to get this same archive next time.`,
      )
    return
  }
  // A server that is starting does not wait for arm64's. Later sets replace the files of earlier ones.
  const sets: LoaderSet[] = only ? [only] : options.ifMissing ? ['ipxe', 'grub'] : ['ipxe', 'grub', 'arm64']
  for (const [index, set] of sets.entries()) {
    printNote(`Downloading ${SETS[set]}…`)
    try {
      const names = await withProgress(set, (onProgress) => installSet(folder, set, options, onProgress))
      print(`Installed into ${folder}: ${names.join(', ')}`)
    } catch (error) {
      if (index === 0 || !(error instanceof ZygoteError)) throw error
      printWarning(
        `${SETS[set]} could not be installed. ${error.message} Then run \`zygote loaders install --${set}\`.`,
      )
    }
  }
}

async function has(loaders: Loaders, set: LoaderSet): Promise<boolean> {
  if (set !== 'grub') {
    const targets = set === 'ipxe' ? (['bios', 'efi-x86_64'] as const) : (['efi-arm64'] as const)
    return targets.every((target) => loaders.choose(target).kind === 'found')
  }
  const { isDebianX64 } = await import('../../download/loader-package.js')
  // Another distribution's own shim does not trust the worker's kernel.
  return ['grub-sb/shimx64.efi', 'grub-sb/grubx64.efi'].every((name) =>
    isDebianX64() ? loaders.find(name) : loaders.findInstalled(name),
  )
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
