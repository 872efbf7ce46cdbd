import { messageOf, ZygoteError } from '../base/errors.js'
import type { Params } from '../base/params.js'
import { doubtSentence } from '../events/doubts.js'
import type { Machine } from '../store/records.js'
import { CONFIG_ACTION, SwitchCell, type CellOptions } from './cell.js'
import { LONGEST_OPTION } from './dhcp-fields.js'
import { targetPath } from './identity.js'
import type { Image } from './image.js'
import type { OfferContext, Platform, ZtpOptions } from './platform.js'
import type { Run, SwitchRuns } from './runs.js'

/** Some switches read a URL only from BOOTP's `file` field, or keep no more of it than would fit there. */
const LONGEST_URL = 127

export interface OfferQuery extends Pick<OfferContext, 'client' | 'installing' | 'address' | 'literalUrl'> {
  readonly machine: Machine
  readonly platform: Platform
  /** Whether this packet has the serial. If not, the switch may yet turn out to be a listed one. */
  readonly hasSerial: boolean
  /** It has no address, so it has restarted or begun again. */
  readonly afresh: boolean
  readonly url: string
}

/** Where a switch is sent, and why. Without `ztp` it gets only a lease. */
export interface ZtpOffer {
  readonly ztp?: ZtpOptions
  readonly reason: string
  /** Whether `reason` holds something to put right. */
  readonly trouble: boolean
  /** What it is sent to fetch, if that is known yet. */
  readonly aim?: { readonly installing: boolean; readonly cell: string; readonly job: number | undefined }
  /** Its run is to be told that it has asked for an address from scratch. */
  readonly restarted?: boolean
  /** Jobs wait that may be meant for it. */
  readonly hasDoubts?: boolean
}

export function describeSwitch({ title }: Platform, { facts: { product, serial } }: Machine): string {
  return `${title} switch${product ? ` ${product}` : ''}${serial ? ` with serial ${serial}` : ''}`
}

/** Why a run has no cell. */
export function idleReason({ caller, reason, notices, waiting }: Run): string {
  const { selected } = caller.boot
  return [
    selected === undefined ? `${reason}.` : `${selected} is no cell: ${reason}.`,
    ...notices,
    ...waiting.slice(0, 1).map(doubtSentence),
  ].join(' ')
}

/** Writes nothing. A mistake in the site costs a switch its options, never its lease. */
export async function ztpOffer(
  deps: CellOptions,
  runs: Pick<SwitchRuns, 'peek' | 'last'>,
  query: OfferQuery,
): Promise<ZtpOffer> {
  const who = `this ${describeSwitch(query.platform, query.machine)}`
  try {
    const last = query.platform.resumes ? await runs.last(query.machine) : undefined
    if (last?.caller.job?.state === 'running') return decide(deps, query, last, who)
    const run = await runs.peek(query.machine, query.afresh)
    return { ...decide(deps, query, run, who), restarted: query.afresh, hasDoubts: run.waiting.length > 0 }
  } catch (error) {
    if (!(error instanceof ZygoteError)) throw error
    return { reason: `${who} gets nothing: ${messageOf(error)}`, trouble: true }
  }
}

function decide(deps: CellOptions, query: OfferQuery, run: Run, who: string): ZtpOffer {
  const { platform, machine, installing, hasSerial, url } = query
  const { caller, imaged } = run
  const entry = deps.site().catalogue.entry(caller.boot.selected)
  const cell =
    entry &&
    new SwitchCell(deps, { platform, entry, caller, url, imaged: !installing && imaged, preview: true })
  const lack = cell ? lackOf(cell, installing) : idleReason(run)

  // A job that cannot work is fetched all the same, so that it fails where people look.
  if (cell && (lack === undefined || (caller.job && !installing))) {
    const image = cell.wantedImage()
    // A large image takes seconds to read, and the switch will not wait long for its first file.
    cell.checksum().catch(() => undefined)
    const missing = image && cell.missingImage()
    const aim = `${installing ? 'install' : 'configure'} ${who} as ${entry.symbol}: ${run.reason}`
    return {
      ztp: dhcpOptions(query, cell.scope.params, image),
      reason: missing === undefined ? aim : `${aim}. ${missing}`,
      trouble: missing !== undefined,
      aim: { installing, cell: entry.symbol, job: caller.job?.id },
    }
  }
  const canTell =
    platform.headers?.serial !== undefined ||
    (platform.identify !== undefined && machine.facts.serial === undefined)
  if (!hasSerial && canTell)
    return { ztp: dhcpOptions(query, {}, undefined), reason: `learn the serial of ${who}`, trouble: false }
  return { reason: `${who} gets nothing, because ${lack?.replace(/\.$/, '') ?? ''}`, trouble: false }
}

/** Why a cell has nothing for a switch at this stage. */
function lackOf(cell: SwitchCell, installing: boolean): string | undefined {
  const { entry, platform } = cell.context
  if (!installing)
    return cell.hasConfig || cell.hasOverride
      ? undefined
      : `there is no cells/${entry.folder}/${CONFIG_ACTION}.njk`
  const hasOwn =
    platform.installer && (cell.hasOverride || cell.image(platform.installer.updaterArg) !== undefined)
  return hasOwn || cell.image() ? undefined : `the args of ${entry.symbol} have no image`
}

function dhcpOptions(query: OfferQuery, params: Params, image: Image | undefined): ZtpOptions {
  const { client, platform, installing, address, literalUrl } = query
  const path = (file: string): string => targetPath({ platform, mac: client.mac, file })
  const url = (file: string): string => {
    const usual = `${query.url}/${path(file)}`
    return usual.length > LONGEST_URL ? `${literalUrl}/${path(file)}` : usual
  }
  const ztp = platform.dhcpOptions({ client, installing, params, image, address, literalUrl, path, url })
  const [code] = ztp.options.find(([, value]) => Buffer.byteLength(value) > LONGEST_OPTION) ?? []
  if (code !== undefined)
    throw new ZygoteError(
      `Option ${code} cannot hold ${ztp.target}, so shorten http.url or the image's name.`,
    )
  return ztp
}
