import { messageOf, ZygoteError } from '../base/errors.js'
import type { Params } from '../base/params.js'
import { LONGEST_OPTION } from './dhcp-fields.js'
import type { Image } from './image.js'
import type { ZtpOptions } from './platform.js'
import type { FileQuery, ZtpOffer, OfferQuery, Provisioner, SwitchFile } from './provisioner.js'
import { CONFIG_ACTION, SwitchCell } from './cell.js'
import { describeSwitch, idleReason, SwitchFiles, UPDATER_ARG, type SwitchDeps } from './files.js'
import { targetPath } from './identity.js'
import { SwitchRuns } from './runs.js'

/** Some switches read a URL only from BOOTP's `file` field, or keep no more of it than would fit there. */
const LONGEST_URL = 127

/** Zero-touch provisioning: where DHCP sends a switch, and what it finds there. */
export class Switches implements Provisioner {
  private readonly runs: SwitchRuns
  private readonly files: SwitchFiles

  constructor(private readonly deps: SwitchDeps) {
    this.runs = new SwitchRuns(deps)
    this.files = new SwitchFiles(deps, this.runs)
  }

  file(query: FileQuery): Promise<SwitchFile> {
    return this.files.find(query)
  }

  /** A mistake in the site costs a switch its options, never its lease. */
  async offer(query: OfferQuery): Promise<ZtpOffer> {
    const who = `this ${describeSwitch(query.platform, query.machine)}`
    try {
      const offer = await this.decide(query, who)
      if (query.afresh && !query.preview) await this.runs.restarted(query.machine)
      return offer
    } catch (error) {
      if (!(error instanceof ZygoteError)) throw error
      return { reason: `${who} gets nothing: ${messageOf(error)}`, trouble: true }
    }
  }

  private async decide(query: OfferQuery, who: string): Promise<ZtpOffer> {
    const { platform, machine, installing, hasSerial, url } = query
    const run = await this.runs.peek(machine, query.afresh)
    const { caller, imaged } = run
    const entry = this.deps.site().catalogue.entry(caller.boot.selected)
    const cell = entry && new SwitchCell(this.deps, { platform, entry, caller, url, preview: true })
    const lack = cell ? lackOf(cell, installing) : idleReason(run)

    // A job that cannot work is fetched all the same, so that it fails where people look.
    if (cell && (lack === undefined || (caller.job && !installing))) {
      const image = imaged && !installing ? undefined : cell.image()
      const missing = image && cell.missingImage()
      const aim = `${installing ? 'install' : 'configure'} ${who} as ${entry.symbol}: ${run.reason}`
      return {
        ztp: dhcpOptions(query, cell.scope.params, image),
        reason: missing === undefined ? aim : `${aim}. ${missing}`,
        trouble: missing !== undefined,
      }
    }
    const canTell =
      platform.headers?.serial !== undefined ||
      (platform.identify !== undefined && machine.facts.serial === undefined)
    if (!hasSerial && canTell)
      return { ztp: dhcpOptions(query, {}, undefined), reason: `learn the serial of ${who}`, trouble: false }
    return { reason: `${who} gets nothing, because ${lack?.replace(/\.$/, '') ?? ''}`, trouble: false }
  }
}

/** Why a cell has nothing for a switch at this stage. */
function lackOf(cell: SwitchCell, installing: boolean): string | undefined {
  const { entry, platform } = cell.context
  if (!installing)
    return cell.hasConfig || cell.hasOverride
      ? undefined
      : `there is no cells/${entry.folder}/${CONFIG_ACTION}.njk`
  const hasOwn = platform.name === 'onie' && (cell.hasOverride || cell.image(UPDATER_ARG) !== undefined)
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
