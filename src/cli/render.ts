import type { Command } from 'commander'
import { ZygoteError } from '../base/errors.js'
import { parsePairs, siteCommand, type SiteOptions } from './options.js'
import { printWarning } from './output.js'

interface RenderOptions extends SiteOptions {
  readonly machine?: string
  readonly platform?: string
  readonly url?: string
}

const EXAMPLES = `
Examples:
  zygote render hello
  zygote render leaf/config asn=65001 --machine leaf-1
  zygote render --machine DEL-CN123      the menu, or the jump to its next job`

export function addRender(program: Command): void {
  siteCommand(
    program,
    'render [cell[/action]] [key=value...]',
    'print what a machine would get, changing nothing',
  )
    .option('--machine <name>', 'a host, or a machine that has been seen (default: an example)')
    .option('--platform <name>', "in place of the machine's own, such as bios or efi")
    .option('--url <url>', 'the base of generated URLs')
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
  const { machine, platform, url } = options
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
  if (target === undefined)
    return void process.stdout.write(
      core.menus.render(await previewBoot(core, asked), url ?? exampleUrl(site)),
    )
  const { status, body } = await renderPreview(core, { ...asked, target })
  process.stdout.write(body)
  if (status >= 400) throw new ZygoteError(`The handler answered with status ${status}.`)
}
