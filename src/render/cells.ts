import { join } from 'node:path'
import { fileWithin, listFolder } from '../base/confine.js'
import { messageOf, ZygoteError } from '../base/errors.js'
import type { Params } from '../base/params.js'
import { didYouMean } from '../base/suggest.js'
import type { Callers } from '../boot/callers.js'
import type { IsoBoots } from '../boot/iso-boots.js'
import type { EventLog } from '../events/event-log.js'
import { isActive } from '../jobs/job-states.js'
import type { Queues } from '../jobs/queues.js'
import { formatIpv4 } from '../net/ipv4.js'
import type { Task } from '../site/hooks/calls.js'
import type { SiteCode } from '../site/hooks/site-code.js'
import { ISO_FOLDER } from '../site/isos/isos.js'
import { SourceError } from '../site/problems.js'
import { cellFolders, type CurrentSite } from '../site/site.js'
import { isHandler, JINJA_SUFFIX, TEMPLATE_SUFFIX, withoutSuffix } from '../site/sources.js'
import { asBuffer, responseOf, type CellInput, type CellOutput } from './cell-task.js'
import type { HandlerContext, Rendered } from './handler.js'
import type { Jinja, OnWarning } from './jinja/jinja.js'
import { jinjaScope } from './jinja/values.js'
import { accessTo } from './private/access.js'
import { clientKeysIn } from './provenance/values.js'
import {
  buildMarkedScope,
  buildScope,
  entryFor,
  hiddenArgs,
  urlBaseOf,
  type Scope,
  type ScopeRequest,
} from './scope.js'
import { OverBudget, type Templates } from './templates.js'
import type { UrlFunctions } from './urls.js'

export interface CellRequest extends ScopeRequest {
  readonly action: string
  readonly http?: HandlerContext['request']
  /** More values for the template. */
  readonly values?: Params
  /** For a `.j2` that has no handler. */
  readonly onWarning?: OnWarning | undefined
}

export interface CellsOptions {
  readonly site: CurrentSite
  readonly templates: Templates
  readonly jinja: Pick<Jinja, 'render'>
  readonly code: SiteCode
  readonly queues: Pick<Queues, 'report' | 'ended'>
  readonly isoBoots: Pick<IsoBoots, 'begin'>
  readonly eventLog: EventLog
  readonly callers: Pick<Callers, 'isAuthentic'>
  readonly task: Task<CellInput, CellOutput>
}

/** How long a template may keep the server's own thread. A slower one is rendered again where handlers run. */
const TEMPLATE_BUDGET_MS = 100

/** Renders cells, for every protocol: the handler first, then the template. */
export class Cells {
  private readonly slow = new Set<string>()

  constructor(private readonly deps: CellsOptions) {}

  has(folder: string, action: string): boolean {
    return (this.templateOf(folder, action) ?? this.handlerPath(folder, action)) !== undefined
  }

  /** The name of an action's template below cells/. */
  templateOf(folder: string, action: string): string | undefined {
    const name = `${folder}/${action}`
    // An ISO's templates are not below cells/, so only `templates` finds them.
    if (this.deps.templates.has(name + TEMPLATE_SUFFIX)) return name + TEMPLATE_SUFFIX
    return fileWithin(this.deps.site().paths.cells, name + JINJA_SUFFIX) && name + JINJA_SUFFIX
  }

  /** Renders, and records that. A cell that cannot be rendered fails the job that it is part of. */
  async serve(asked: CellRequest): Promise<Rendered> {
    const { queues, eventLog, site } = this.deps
    const { folder, action, caller } = asked
    const address = caller.ip === undefined ? 'unknown' : formatIpv4(caller.ip)
    const who = (caller.by !== 'claim' && caller.machine) || address
    try {
      const rendered = await this.render(asked, false)
      eventLog.record(who, { type: 'cell', template: `${folder}/${action}`, status: rendered.status })
      return rendered
    } catch (error) {
      // Clients probe for optional files, such as cloud-init's vendor-data, so a missing one fails nothing.
      const broken = error instanceof SourceError
      const text = messageOf(error)
      eventLog.record(who, broken ? { type: 'error', text } : { type: 'note', level: 'warn', text })
      const { job } = caller
      if (
        broken &&
        job &&
        isActive(job) &&
        (caller.by === 'token' || site().catalogue.entry(job.cell)?.folder === folder)
      ) {
        await queues.report(job, { outcome: 'failed', message: error.message })
      }
      throw error
    }
  }

  /** Writes nothing. `preview` asks the site's handler to do likewise. */
  async render(given: CellRequest, preview: boolean = true): Promise<Rendered> {
    const asked = given.folder === ISO_FOLDER ? await this.withIso(given, preview) : given
    const { templates, jinja, code, site, task } = this.deps
    const { folder, action, http = { method: 'GET', headers: {}, body: Buffer.alloc(0) } } = asked
    const template = this.templateOf(folder, action) ?? ''
    const hasTemplate = template !== ''
    const handlerPath = this.handlerPath(folder, action)
    if (!hasTemplate && handlerPath === undefined) throw this.missing(folder, action)

    await this.checkAccess(asked)
    const { catalogue, settings } = site()
    const scope = buildMarkedScope(catalogue, asked)
    const isJinja = template.endsWith(JINJA_SUFFIX)
    const values = { ...(isJinja && hiddenArgs(catalogue, asked)), ...asked.values }
    if (handlerPath === undefined && isJinja)
      return responseOf(
        action,
        await jinja.render(template, jinjaScope({ ...scope, ...values }), urlsOf(scope), asked.onWarning),
      )
    if (handlerPath === undefined && !this.slow.has(template)) {
      const budget = code.hasThreads ? TEMPLATE_BUDGET_MS : undefined
      try {
        return responseOf(action, templates.render(template, { ...scope, ...values }, { budget }))
      } catch (error) {
        if (!(error instanceof OverBudget)) throw error
        this.slow.add(template)
      }
    }

    const marked = { ...withoutFunctions(scope), ...values }
    const input: CellInput = {
      action,
      template: hasTemplate ? template : undefined,
      urls: urlBaseOf(catalogue, asked),
      marked,
      clientKeys: clientKeysIn(marked),
      ...(handlerPath !== undefined && {
        handler: {
          scope: withoutFunctions(buildScope(catalogue, asked)),
          values,
          request: http,
          preview,
          upstreams: settings.upstreams,
        },
      }),
    }
    const output = await (handlerPath === undefined
      ? code.run(task, input, join(site().paths.cells, template))
      : code.run(task, input, handlerPath, await code.load(handlerPath)))
    if ('values' in output)
      return responseOf(action, await jinja.render(template, output.values, urlsOf(scope)))
    return { ...output, body: asBuffer(output.body) }
  }

  private async withIso(asked: CellRequest, preview: boolean): Promise<CellRequest> {
    const { site, queues, isoBoots } = this.deps
    const { action, caller } = asked
    const entry = entryFor(site().catalogue, asked)
    if (!entry?.iso) throw new ZygoteError('That ISO is not in media/ now.', 'missing')
    const { isoValues } = await import('./iso-values.js')
    // A machine that is only imagined has no past.
    const ended = caller.machine ? await queues.ended(caller.machine.id).catch(() => []) : []
    const iso = isoValues(entry.iso, entry.action, buildScope(site().catalogue, asked), ended)
    if (!preview && action === entry.action && caller.ip !== undefined)
      isoBoots.begin(caller.ip, entry.iso.name)
    return { ...asked, values: { ...asked.values, iso } }
  }

  /** Throws unless the caller may have this action. */
  async checkAccess(asked: CellRequest): Promise<void> {
    const site = this.deps.site()
    const { caller, folder, action } = asked
    if (caller.by === 'administrator') return
    const access = accessTo(site, { folder, action, caller, entry: entryFor(site.catalogue, asked) })
    if (access === 'public' || (access === 'given' && (await this.deps.callers.isAuthentic(caller)))) return
    throw new ZygoteError(
      `${folder}/${action} is private: only a machine that a queue, host, rule or the identifier gave it to can fetch it.`,
      'forbidden',
    )
  }

  handlerPath(folder: string, action: string): string | undefined {
    const name = `${folder}/${action}.js`
    return isHandler(name) ? fileWithin(this.deps.site().paths.cells, name)?.path : undefined
  }

  missing(folder: string, action: string): ZygoteError {
    const { paths } = this.deps.site()
    const folders = cellFolders(paths)
    const actions = (): string[] =>
      listFolder(join(paths.cells, folder))
        .map(withoutSuffix)
        .filter((own) => own !== action)
    const erb =
      fileWithin(paths.cells, `${folder}/${action}.erb`) && ' Convert the ERB template beside it to Nunjucks.'
    const hint =
      erb ?? (folders.includes(folder) ? didYouMean(action, actions()) : didYouMean(folder, folders))
    return new ZygoteError(
      `There is no template cells/${folder}/${action}${TEMPLATE_SUFFIX}.${hint}`,
      'missing',
    )
  }
}

function urlsOf({ cell_url, asset_url }: Scope): UrlFunctions {
  return { cell_url, asset_url }
}

function withoutFunctions({ cell_url, asset_url, ...values }: Scope): Omit<Scope, keyof UrlFunctions> {
  return values
}
