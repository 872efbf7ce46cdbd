import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { messageOf, ZygoteError } from '../base/errors.js'
import { hostIdentifiers } from '../site/hosts.js'
import { formatPlace } from '../site/problems.js'
import { CONFIG_ACTION } from '../switches/cell.js'
import { previewBoot, renderPreview, type PreviewRequest } from './preview.js'
import type { InspectedSite } from './subject.js'

export interface RenderedAll {
  readonly written: number
  /** The hosts that no cell is given to, or whose cell has nothing to render. */
  readonly idle: readonly string[]
  readonly failures: readonly string[]
  /** Files in the folder that look like ours, and that this run did not write. */
  readonly strays: readonly string[]
}

/** Writes a file for each listed host. The same site gives the same files, so two folders can be compared. */
export async function renderAll(
  core: InspectedSite,
  folder: string,
  asked: Omit<PreviewRequest, 'target' | 'machine'> & { readonly target: string | undefined },
): Promise<RenderedAll> {
  const { catalogue, hosts } = core.site()
  const idle: string[] = []
  const failures: string[] = []
  const [stems, written] = [new Set<string>(), new Set<string>()]
  mkdirSync(folder, { recursive: true })
  for (const host of hosts.all) {
    const machine = host.name ?? hostIdentifiers(host)[0] ?? ''
    let stem = machine.replace(/[^\p{L}\p{N}_.-]|^\./gu, '-')
    while (stems.has(stem.toLowerCase())) stem += '+'
    stems.add(stem.toLowerCase())
    // What an earlier run wrote must not pass for this one's.
    for (const suffix of ['.cfg', '.ipxe']) rmSync(join(folder, stem + suffix), { force: true })
    try {
      const { caller } = await previewBoot(core, { ...asked, machine })
      const entry = catalogue.entry(caller.boot.selected)
      const action = entry && [CONFIG_ACTION, entry.action].find((own) => core.cells.has(entry.folder, own))
      const target = asked.target ?? (action && `${entry.symbol}/${action}`)
      if (target === undefined) {
        idle.push(machine)
        continue
      }
      const { status, body } = await renderPreview(core, { ...asked, machine, target })
      if (status >= 400) throw new ZygoteError(`The handler answered with status ${status}.`)
      const name = stem + (body.toString('latin1', 0, 6) === '#!ipxe' ? '.ipxe' : '.cfg')
      // A configuration holds secrets.
      writeFileSync(join(folder, name), body, { mode: 0o600 })
      written.add(name)
    } catch (error) {
      if (!(error instanceof ZygoteError)) throw error
      failures.push(`${machine} (${formatPlace(host.place)}): ${messageOf(error)}`)
    }
  }
  const strays = readdirSync(folder).filter((name) => /\.(cfg|ipxe)$/.test(name) && !written.has(name))
  return { written: written.size, idle, failures, strays }
}
