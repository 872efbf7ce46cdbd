import type { Command } from 'commander'
import { ZygoteError } from '../base/errors.js'
import { plural } from '../base/text.js'
import { parsePairs, siteCommand, type SiteOptions } from './options.js'
import { print, printWarning } from './output.js'

interface RenderOptions extends SiteOptions {
  readonly machine?: string
  readonly platform?: string
  readonly url?: string
  readonly all?: boolean
  readonly out?: string
}

const EXAMPLES = `
Examples:
  zygote render hello
  zygote render leaf/config asn=65001 --machine leaf-1
  zygote render --machine DEL-CN123      the menu, or the jump to its next job
  zygote render --all --out review       a file for each listed host`

export function addRender(program: Command): void {
  siteCommand(
    program,
    'render [cell[/action]] [key=value...]',
    'print what a machine would get, changing nothing',
  )
    .option('--machine <name>', 'a host, or a machine that has been seen (default: an example)')
    .option('--platform <name>', "in place of the machine's own, such as bios or efi")
    .option('--url <url>', 'the base of generated URLs')
    .option('--all', 'every listed host, each into a file of its own')
    .option('--out <folder>', 'where --all writes')
    .addHelpText('after', EXAMPLES)
    .action(render)
}

async function render(
  target: string | undefined,
  pairs: string[],
  options: RenderOptions,
  command: Command,
): Promise<void> {
  const [{ loadSite }, { offlineCore }, { exampleUrl, previewBoot, renderPreview }] = await Promise.all([
    import('../site/site.js'),
    import('../app/offline.js'),
    import('../diagnose/preview.js'),
  ])
  const { machine, platform, url, all = false, out } = options
  if (all !== (out !== undefined) || (all && machine !== undefined))
    command.error('error: --all and --out go together, and without --machine')
  const asked = {
    params: parsePairs(pairs, command),
    machine,
    url,
    facts: platform === undefined ? {} : { platform },
  }
  const site = loadSite(options)
  const isShared = site.settings.store !== undefined || Boolean(process.env.ZYGOTE_STORE)
  if (machine !== undefined && isShared)
    printWarning(
      'render does not read PostgreSQL, so it knows hosts but no queues; `zygote explain` asks the server.',
    )
  const core = await offlineCore(site, {
    state: machine === undefined || isShared ? undefined : site.paths.state,
  })
  if (out !== undefined) {
    const { renderAll } = await import('../diagnose/render-all.js')
    const { written, idle, failures, strays } = await renderAll(core, out, { ...asked, target })
    print(`Wrote ${plural(written, 'file')} to ${out}.`)
    if (idle.length > 0) printWarning(`There is nothing to render for ${idle.join(', ')}.`)
    if (strays.length > 0)
      printWarning(`These files are of no listed host, and were left: ${strays.join(', ')}.`)
    if (failures.length > 0)
      throw new ZygoteError([`${plural(failures.length, 'host')} got no file:`, ...failures].join('\n'))
    return
  }
  if (target === undefined)
    return void process.stdout.write(
      core.menus.render(await previewBoot(core, asked), url ?? exampleUrl(site)),
    )
  const { status, body } = await renderPreview(core, { ...asked, target })
  process.stdout.write(body)
  if (status >= 400) throw new ZygoteError(`The handler answered with status ${status}.`)
}
