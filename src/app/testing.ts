import { AssertionError } from 'node:assert'
import { mkdir, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import type { Params } from '../base/params.js'
import { exampleUrl, previewBoot, renderPreview } from '../diagnose/preview.js'
import { readTextFile } from '../site/formats/text-file.js'
import type { SiteLocation } from '../site/paths.js'
import { Problems } from '../site/problems.js'
import { loadSite } from '../site/site.js'
import type { Facts } from '../store/records.js'
import { offlineCore } from './offline.js'

export interface RenderOptions extends Omit<SiteLocation, 'state'> {
  readonly params?: Params
  /** A host's name, serial or MAC. By default, an example UEFI machine. */
  readonly machine?: string
  /** Laid over what is known of the machine, such as `{ platform: 'bios' }`. */
  readonly facts?: Facts
  /** The base of generated URLs. */
  readonly url?: string
}

/** Tokens differ from run to run. */
function steady(text: string): string {
  return text.replace(/\bm[0-9a-f]{12}-0{32}\b/g, 'TOKEN')
}

/** What a machine would get for `<cell>`, `<cell>/<action>` or a symbol. The same on every run: no state is read. */
export async function renderCell(target: string, options: RenderOptions = {}): Promise<string> {
  const core = await offlineCore(loadSite(options))
  return steady((await renderPreview(core, { ...options, target })).body.toString())
}

/** What a machine would get from /chain. */
export async function renderMenu(options: RenderOptions = {}): Promise<string> {
  const core = await offlineCore(loadSite(options))
  return steady(core.menus.render(await previewBoot(core, options), options.url ?? exampleUrl(core.site())))
}

/** Throws an AssertionError unless the file holds `actual`. With `FIXTURE_RECORD=true`, writes the file instead. */
export async function matchFixture(path: string, actual: string): Promise<void> {
  if (/^(true|1|yes)$/i.test(process.env.FIXTURE_RECORD ?? '')) {
    await mkdir(dirname(path), { recursive: true })
    return writeFile(path, actual)
  }
  const expected = readTextFile(path, path, new Problems())
  if (expected === actual) return
  const [want, got] = [expected?.split('\n') ?? [], actual.split('\n')]
  const line = [...got, undefined].findIndex((text, index) => text !== want[index])
  const difference = `${path}:${line + 1}: expected ${JSON.stringify(want[line] ?? null)}, but got ${JSON.stringify(got[line] ?? null)}.`
  const message = `${expected === undefined ? `There is no fixture ${path}.` : difference} Run with FIXTURE_RECORD=true to record it.`
  throw new AssertionError({ message, actual, expected, operator: 'strictEqual' })
}
