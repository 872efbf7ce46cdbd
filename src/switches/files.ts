import { ZygoteError } from '../base/errors.js'
import type { EventData } from '../events/event.js'
import type { Report } from '../jobs/job-states.js'
import type { Machine } from '../store/records.js'
import { CONFIG_ACTION, SwitchCell, type CellOptions } from './cell.js'
import { targetPath, type FileQuery, type Target } from './identity.js'
import { describeSwitch, idleReason } from './offer.js'
import { CONFIG_FILE, resultFile, type Platform } from './platform.js'
import type { Run, SwitchRuns } from './runs.js'

/** One request for a file, from a switch that we have identified. */
export interface Fetch extends Target, FileQuery {
  readonly machine: Machine
}

export type SwitchFile =
  | { readonly kind: 'bytes'; readonly body: Buffer }
  | { readonly kind: 'asset'; readonly name: string }
  | { readonly kind: 'elsewhere'; readonly url: string }

/** A file, and what is to be written about it. */
export interface FileAnswer {
  readonly file: SwitchFile
  readonly events?: readonly EventData[]
  /** How far the run has come once the switch has all of the file. */
  readonly step?: 'imaged' | 'installing' | 'configured' | 'ended' | undefined
  /** For the step `imaged`. */
  readonly imageId?: string
  /** Nothing on the switch will report, so a job that waits for that is then done. */
  readonly endsJob?: boolean
  /** What the switch says by asking for it. */
  readonly report?: Report
}

export interface FilePlan {
  /** Where the file stands in its run. The `first` takes the job, so the run must be begun before it is answered. */
  readonly place: 'before' | 'first' | 'later'
  readonly run: Run
  /** `preview` is for the site's handlers. */
  readonly answer: (run: Run, preview: boolean) => Promise<FileAnswer>
}

/** Decides what a request gets. Writes nothing. */
export async function planFile(
  deps: CellOptions,
  runs: Pick<SwitchRuns, 'peek' | 'last'>,
  asked: Fetch,
): Promise<FilePlan> {
  const { platform, machine, file, role, headers = {} } = asked
  // What a bootstrap fetches belongs to its run, even if the switch has restarted since.
  const run = await (role === 'follow-up' ? runs.last(machine) : runs.peek(machine))
  if (!run)
    throw new ZygoteError(
      `This switch is not being provisioned. It starts with ${platform.entry}.`,
      'conflict',
    )
  if (asked.outcome) return planResult(asked, asked.outcome, run)
  const plan = (
    place: FilePlan['place'],
    answer: (cell: SwitchCell, run: Run) => FileAnswer | Promise<FileAnswer>,
  ): FilePlan => ({
    place,
    run,
    answer: async (own, preview) => {
      const cell = cellOf(deps, asked, own, preview)
      await cell.checkAccess()
      return answer(cell, own)
    },
  })

  if (
    platform.identify &&
    file === platform.entry &&
    asked.serial === undefined &&
    needsSerial(deps, machine, run)
  ) {
    const script = bytes(platform.identify(`${asked.url}/${targetPath({ platform, mac: asked.mac, file })}`))
    return { place: 'before', run, answer: () => Promise.resolve({ file: script }) }
  }
  if (role === 'first') return plan('first', (cell, own) => first(asked, cell, own))
  if (role === 'follow-up')
    return plan('later', async (cell) =>
      file !== CONFIG_FILE && platform.report
        ? { file: bytes(platform.report.script(cell.scriptParams())) }
        : config(platform, cell, await cell.config(), false),
    )
  const { installer } = platform
  const cell = cellOf(deps, asked, run, true)
  const isUpdate = installer !== undefined && onlyUpdates(cell, installer.updaterArg)
  if (installer?.wantsUpdater(headers))
    return plan(isUpdate ? 'first' : 'before', async (own) => ({
      ...(await image(own, installer.updaterArg)),
      ...(isUpdate && { step: 'ended', endsJob: true }),
    }))
  if (isUpdate)
    throw new ZygoteError(
      `The next job updates ${platform.title}, so start the switch in its update mode.`,
      'missing',
    )
  // An image takes the job only if no configuration is to follow. Otherwise that is left for the system that it installs.
  return cell.configures
    ? plan('before', async (own) => ({
        ...(await install(platform, own)),
        step: 'imaged',
        imageId: own.imageId(),
      }))
    : plan('first', async (own) => ({
        ...(await install(platform, own)),
        step: own.hasOverride ? 'configured' : 'installing',
      }))
}

function planResult({ file }: Fetch, outcome: Report['outcome'], run: Run): FilePlan {
  if (file !== resultFile(run.caller.boot.token, outcome))
    throw new ZygoteError('This report is from an earlier provisioning.', 'missing')
  const message =
    outcome === 'done'
      ? 'It has restarted with its new image'
      : 'The image was not installed. "show install log" on the switch says why.'
  const answer = { file: bytes(`${outcome}\n`), report: { outcome, message } }
  return { place: 'before', run, answer: () => Promise.resolve(answer) }
}

/** Whether a job is there to update the installer, and not to install a system. */
function onlyUpdates(cell: SwitchCell, updaterArg: string): boolean {
  const { job } = cell.context.caller
  if (!job || !cell.image(updaterArg)) return false
  return updaterArg in job.params
    ? !('image' in job.params)
    : !cell.image() && !cell.configures && !cell.hasOverride
}

/** Whether its serial could change what it gets. */
function needsSerial({ site }: CellOptions, { facts }: Machine, { caller }: Run): boolean {
  if (facts.serial !== undefined || caller.job || caller.assignment.host) return false
  return caller.boot.selected === undefined || site().hosts.hasSerials
}

async function first({ platform, file }: Fetch, cell: SwitchCell, { reason }: Run): Promise<FileAnswer> {
  const { text, kind } =
    file === platform.plainEntry ? { text: await cell.config(), kind: 'config' } : await cell.first()
  if (platform.imageByDhcp && cell.wantedImage()) await cell.requireImage()
  if (kind === 'config') return config(platform, cell, text, true)
  const { folder, symbol } = cell.context.entry
  if (kind === 'bootstrap')
    return { file: bytes(text), events: [{ type: 'bootstrap', cell: symbol, file, reason }] }
  // We cannot tell what a site's own bootstrap goes on to fetch.
  const template = `${folder}/${platform.name}`
  return {
    file: bytes(text),
    events: [{ type: 'site-bootstrap', template, file, reason }],
    step: 'configured',
  }
}

function config(platform: Platform, cell: SwitchCell, text: string, isLast: boolean): FileAnswer {
  const events: EventData[] = [
    { type: 'cell', template: `${cell.context.entry.folder}/${CONFIG_ACTION}`, status: 200 },
  ]
  const mistake = platform.validate?.(text)
  if (mistake !== undefined) events.push({ type: 'note', level: 'warn', text: mistake })
  return {
    file: bytes(text),
    events,
    step: 'configured',
    endsJob: isLast && cell.scriptParams(text).mustReport,
  }
}

async function install(platform: Platform, cell: SwitchCell): Promise<FileAnswer> {
  if (!platform.installer || !cell.hasOverride) return image(cell, 'image')
  const template = `${cell.context.entry.folder}/${platform.name}`
  return { file: bytes((await cell.first()).text), events: [{ type: 'site-bootstrap', template }] }
}

async function image(cell: SwitchCell, key: string): Promise<FileAnswer> {
  const found = cell.image(key)
  if (!found)
    throw new ZygoteError(
      `Nothing is installed, because the args of ${cell.context.entry.symbol} have no ${key}.`,
      'missing',
    )
  const missing = key === 'image' ? cell.missingImage() : undefined
  if (missing !== undefined) throw new ZygoteError(missing, 'missing')
  await cell.verifyImage(key)
  return found.asset === undefined
    ? { file: { kind: 'elsewhere', url: found.url }, events: [{ type: 'redirect', file: found.name }] }
    : { file: { kind: 'asset', name: found.asset } }
}

function cellOf(
  deps: CellOptions,
  { platform, machine, url, ip }: Fetch,
  run: Run,
  preview: boolean,
): SwitchCell {
  const { caller } = run
  const entry = deps.site().catalogue.entry(caller.boot.selected)
  if (!entry)
    throw new ZygoteError(
      `This ${describeSwitch(platform, machine)} gets nothing, because ${idleReason(run)}`,
      'missing',
    )
  if (caller.job?.state === 'failed') throw new ZygoteError(caller.job.message ?? 'Its job has failed.')
  // An installer always wants the image.
  const imaged = !platform.installer && run.imaged
  // A switch's URLs hold no token, so only its address vouches for it.
  return new SwitchCell(deps, {
    platform,
    entry,
    caller: { ...caller, by: 'address', ip },
    url,
    preview,
    imaged,
  })
}

function bytes(text: string): SwitchFile {
  return { kind: 'bytes', body: Buffer.from(text) }
}
