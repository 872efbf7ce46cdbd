import { messageOf, ZygoteError } from '../base/errors.js'
import { isActive } from '../jobs/job-states.js'
import type { Happening } from '../events/event-log.js'
import type { Machine } from '../store/records.js'
import { wantsUpdater } from './vendors/onie.js'
import { CONFIG_FILE, IMAGE_FOLDER, type Platform } from './platform.js'
import type { FileQuery, SwitchFile } from './provisioner.js'
import type { Core } from '../app/core.js'
import { CONFIG_ACTION, SwitchCell } from './cell.js'
import { identifySwitch, parseTarget, targetPath, type Target } from './identity.js'
import type { Run, SwitchRuns } from './runs.js'

export type SwitchDeps = Omit<Core, 'switches'>

/** The arg that names a newer ONIE. */
export const UPDATER_ARG = 'onie_updater'

/** One request for a file, from a switch that we have identified. */
interface Fetch extends Target, Pick<FileQuery, 'ip' | 'url' | 'headers' | 'preview'> {
  readonly machine: Machine
}

export function describeSwitch({ title }: Platform, { facts: { product, serial } }: Machine): string {
  return `${title} switch${product ? ` ${product}` : ''}${serial ? ` with serial ${serial}` : ''}`
}

/** Why a run has no cell. */
export function idleReason({ caller, reason, notices }: Run): string {
  const { selected } = caller.boot
  return [selected === undefined ? `${reason}.` : `${selected} is no cell: ${reason}.`, ...notices].join(' ')
}

function bytes(text: string, onSent?: () => Promise<void>): SwitchFile {
  return { kind: 'bytes', body: Buffer.from(text), onSent }
}

/** Answers the requests below `ztp/`, by HTTP and TFTP alike. */
export class SwitchFiles {
  constructor(
    private readonly deps: SwitchDeps,
    private readonly runs: SwitchRuns,
  ) {}

  async find(query: FileQuery): Promise<SwitchFile> {
    const target = parseTarget(query.path)
    const answer = this.answerFor(target)
    const machine = await identifySwitch(this.deps, target, query).catch((error: unknown) => {
      if (!query.preview && query.ip !== undefined)
        this.deps.machines.recordAt(query.ip, { kind: 'note', level: 'warn', message: messageOf(error) })
      throw error
    })
    const { platform, file } = target
    const asked: Fetch = { ...query, ...target, machine }
    try {
      const mayAsk = file === platform.entry && query.serial === undefined
      if (platform.identify && mayAsk && (await this.needsSerial(machine)))
        return bytes(platform.identify(`${query.url}/${targetPath(target)}`))
      return await answer(asked)
    } catch (error) {
      const isAbsence = error instanceof ZygoteError && error.refusal === 'missing'
      const kind = isAbsence
        ? ({ kind: 'note', level: 'warn' } as const)
        : ({ kind: 'error', level: 'error' } as const)
      this.record(asked, { ...kind, message: messageOf(error) })
      throw error
    }
  }

  private answerFor(target: Target): (asked: Fetch) => Promise<SwitchFile> {
    const { platform, file } = target
    if (file.startsWith(IMAGE_FOLDER) || (platform.name === 'onie' && file === platform.entry))
      return (asked) => this.installer(asked)
    if (file === platform.entry || file === platform.plainEntry) return (asked) => this.first(asked)
    if (file === CONFIG_FILE || file === platform.report?.file) return (asked) => this.followUp(asked)
    throw new ZygoteError(
      `There is no file ${targetPath(target)}. ${platform.title} starts with ${platform.entry}.`,
      'missing',
    )
  }

  /** Whether its serial could change what it gets. */
  private async needsSerial(machine: Machine): Promise<boolean> {
    if (machine.facts.serial !== undefined) return false
    const { assignment, boot, job } = (await this.runs.peek(machine)).caller
    if (job || assignment.host) return false
    return (
      boot.selected === undefined || this.deps.site().hosts.all.some(({ serial }) => serial !== undefined)
    )
  }

  private async first(asked: Fetch): Promise<SwitchFile> {
    const run = await this.begin(asked)
    return this.within(asked, run, async (cell) => {
      const { text, kind } =
        asked.file === asked.platform.plainEntry
          ? { text: await cell.config(), kind: 'config' }
          : await cell.first()
      if (kind === 'config') return this.config(asked, run, cell, text, true)
      const { folder, symbol } = cell.context.entry
      const what = kind === 'override' ? `${folder}/${asked.platform.name}` : `the bootstrap for ${symbol}`
      this.record(asked, { kind: 'script', message: `Rendered ${what} as ${asked.file}: ${run.reason}` })
      // We cannot tell what a site's own bootstrap goes on to fetch.
      return bytes(text, kind === 'override' ? this.delivery(asked, run, false) : undefined)
    })
  }

  /** What a bootstrap fetches belongs to its run, even if the switch has restarted since. */
  private async followUp(asked: Fetch): Promise<SwitchFile> {
    const { machine, platform, file } = asked
    const run = await this.runs.last(machine)
    if (!run)
      throw new ZygoteError(
        `This switch is not being provisioned. It starts with ${platform.entry}.`,
        'conflict',
      )
    return this.within(asked, run, async (cell) =>
      file === platform.report?.file
        ? bytes(platform.report.script(cell.scriptParams()))
        : this.config(asked, run, cell, await cell.config(), false),
    )
  }

  private config(asked: Fetch, run: Run, cell: SwitchCell, text: string, isLast: boolean): SwitchFile {
    this.record(asked, { kind: 'cell', message: `Rendered ${cell.context.entry.folder}/${CONFIG_ACTION}` })
    const mistake = asked.platform.validate?.(text)
    if (mistake !== undefined) this.record(asked, { kind: 'note', level: 'warn', message: mistake })
    return bytes(text, this.delivery(asked, run, isLast && cell.scriptParams(text).mustReport))
  }

  /** An installer takes the job only if no configuration is to follow. Otherwise it leaves it for the system that it installs. */
  private async installer(asked: Fetch): Promise<SwitchFile> {
    const { machine, platform, headers = {} } = asked
    const next = await this.runs.peek(machine)
    const planned = this.cellOf(asked, next)
    if (wantsUpdater(headers)) return this.image(planned, UPDATER_ARG)

    const answer = async (cell: SwitchCell, onSent: SwitchFile['onSent']): Promise<SwitchFile> => {
      if (platform.name !== 'onie' || !cell.hasOverride) return { ...this.image(cell, 'image'), onSent }
      const { text } = await cell.first()
      this.record(asked, { kind: 'script', message: `Rendered ${cell.context.entry.folder}/onie` })
      return bytes(text, onSent)
    }
    if (planned.configures)
      return answer(
        planned,
        this.afterwards(asked, () => this.runs.imaged(machine)),
      )
    const run = await this.begin(asked)
    return this.within(asked, run, (cell) => answer(cell, this.delivery(asked, run, !cell.hasOverride)))
  }

  private image(cell: SwitchCell, key: string): SwitchFile {
    const image = cell.image(key)
    if (!image)
      throw new ZygoteError(
        `Nothing is installed, because the args of ${cell.context.entry.symbol} have no ${key}.`,
        'missing',
      )
    const missing = key === 'image' ? cell.missingImage() : undefined
    if (missing !== undefined) throw new ZygoteError(missing, 'missing')
    return image.asset === undefined
      ? { kind: 'elsewhere', url: image.url }
      : { kind: 'asset', name: image.asset }
  }

  private begin({ machine, preview }: Fetch): Promise<Run> {
    return preview ? this.runs.peek(machine) : this.runs.begin(machine)
  }

  private cellOf({ platform, machine, url, ip, preview }: Fetch, run: Run): SwitchCell {
    const { caller, imaged } = run
    const entry = this.deps.site().catalogue.entry(caller.boot.selected)
    if (!entry)
      throw new ZygoteError(
        `This ${describeSwitch(platform, machine)} gets nothing, because ${idleReason(run)}`,
        'missing',
      )
    if (caller.job?.state === 'failed') throw new ZygoteError(caller.job.message ?? 'Its job has failed.')
    // An installer always wants the image.
    return new SwitchCell(this.deps, {
      platform,
      entry,
      // A switch's URLs hold no token, so only its address vouches for it.
      caller: { ...caller, by: 'address', ip },
      url,
      preview,
      imaged: imaged && platform.name !== 'onie',
    })
  }

  /** Whatever keeps a switch from getting its file fails its job. */
  private async within(
    asked: Fetch,
    run: Run,
    work: (cell: SwitchCell) => Promise<SwitchFile>,
  ): Promise<SwitchFile> {
    try {
      return await work(this.cellOf(asked, run))
    } catch (error) {
      const { job } = run.caller
      const isStranger = error instanceof ZygoteError && error.refusal === 'forbidden'
      if (job && isActive(job) && !asked.preview && !isStranger)
        await this.deps.queues.report(job, { outcome: 'failed', message: messageOf(error) })
      throw error
    }
  }

  /** With `endsJob`, nothing on the switch will report, so a job that waits for that is done. */
  private delivery(asked: Fetch, { caller: { boot, job } }: Run, endsJob: boolean): SwitchFile['onSent'] {
    return this.afterwards(asked, async () => {
      await this.runs.configured(asked.machine, boot)
      const message = `Delivered; ${asked.platform.title} cannot report what came of it`
      if (endsJob && job?.state === 'running')
        await this.deps.queues.report(job, { outcome: 'done', message })
    })
  }

  private afterwards({ preview }: Fetch, task: () => Promise<void>): SwitchFile['onSent'] {
    if (preview) return undefined
    return () =>
      task().catch((error: unknown) =>
        this.deps.log.error({}, `A switch's progress was not recorded: ${messageOf(error)}`),
      )
  }

  private record({ machine, preview }: Fetch, happening: Happening): void {
    if (!preview) this.deps.eventLog.record(machine, happening)
  }
}
