import { LRUCache } from 'lru-cache'
import { MINUTE, type Clock } from '../base/time.js'
import { sourceOf, type Assignment } from '../machines/assignment.js'
import type { Mac } from '../net/mac.js'
import type { Settings } from '../site/settings.js'
import type { Handoff, Peers } from '../store/peers.js'
import type { LoaderState } from '../store/records.js'
import { describeFirmware, type Firmware } from './firmware.js'
import { isGrubShim, isSigned } from './loader-table.js'
import type { Loaders } from './loaders.js'

/** What booting firmware is told to fetch, and why. */
export type NextFile =
  | { readonly kind: 'script'; readonly reason: string }
  | { readonly kind: 'loader'; readonly name: string; readonly reason: string }
  /** `isExpected` if the firmware can boot without a file from us. */
  | { readonly kind: 'none'; readonly reason: string; readonly isExpected?: true }

export interface NextFileQuery {
  readonly firmware: Firmware
  readonly assignment: Assignment
  readonly boot: Settings['boot']
  readonly loaders: Pick<Loaders, 'choose'>
  /** This machine was given our loader a moment ago, so this iPXE is that loader. */
  readonly chainloaded: boolean
  readonly loaderState: LoaderState
}

const NO_HTTP_IN_GRUB =
  "cannot use Debian's chain for Secure Boot, whose GRUB has no HTTP. Boot the machine by PXE, or install iPXE's signed chain."

const LACKS = { script: ', which lacks HTTP or menus', linux: ', which cannot start Linux' } as const

/** A site that names one of these wants it in place of iPXE, so an iPXE in ROM must fetch it too. */
const NOT_IPXE = /(^|\/)(l?pxelinux|syslinux|grub|core\.|bootmgfw|wdsmgfw|wdsnbp|pxeboot)[^/]*$/i

export function nextFile(query: NextFileQuery): NextFile {
  const { firmware, assignment, boot, loaders, chainloaded, loaderState } = query
  const who = describeFirmware(firmware)
  const { ipxe, lacks, other, target } = firmware
  if (other && assignment.loader === undefined)
    return { kind: 'none', reason: `no host or rule names a "loader" for ${who}`, isExpected: true }
  const named = assignment.loader ?? (target && boot.loaders[target])
  const wantsOurs =
    ipxe === 'limited' || boot.chainload === 'always' || (named !== undefined && NOT_IPXE.test(named))
  if (ipxe && (chainloaded || !wantsOurs)) return { kind: 'script', reason: who }

  const choice = loaders.choose(target, assignment.loader, loaderState)
  if (firmware.http && isGrubShim(choice.name)) {
    // Secure Boot may be a wrong guess, and a machine that is given nothing could never show that.
    const { kind, name } = loaders.choose(target, assignment.loader, {
      snponlyFailed: loaderState.snponlyFailed,
    })
    return kind === 'found' && !isGrubShim(name)
      ? { kind: 'loader', name, reason: `${who}, which ${NO_HTTP_IN_GRUB}` }
      : { kind: 'none', reason: `${who} ${NO_HTTP_IN_GRUB}` }
  }
  // A Pi 4 or 5 has its boot code in EEPROM and asks for its other files by name.
  if (choice.kind === 'found' || target === 'rpi')
    return {
      kind: 'loader',
      name: choice.name,
      reason: who + whyNotScript(query) + whyThis(choice.name, query),
    }
  const missing = `${who} needs ${choice.name}, which is missing. ${choice.remedy}`
  return ipxe && lacks !== 'script' ? { kind: 'script', reason: missing } : { kind: 'none', reason: missing }
}

function whyNotScript({ firmware: { ipxe, lacks }, boot }: NextFileQuery): string {
  if (lacks) return LACKS[lacks]
  return ipxe && boot.chainload === 'always' ? ', and boot.chainload is always' : ''
}

function whyThis(loader: string, { assignment, loaderState }: NextFileQuery): string {
  if (assignment.loader !== undefined) return `; loader set by ${sourceOf(assignment, 'loader')}`
  return loaderState.secureBoot && isSigned(loader) ? ', with Secure Boot' : ''
}

/** A loader that has not come back by now has failed, and the next iPXE is a new boot. */
const HANDOFF_MS = 2 * MINUTE

/**
 * A stock iPXE in ROM and the stock iPXE that we serve send the same requests. What tells them
 * apart is that the second comes just after we gave out the loader, in a new transaction.
 */
export class Handoffs {
  private readonly recent = new LRUCache<Mac, Omit<Handoff, 'mac'> & { readonly at: number }>({ max: 10_000 })

  /** The iPXE that one appliance gave out may take its next offer from another. */
  constructor(
    private readonly clock: Clock,
    private readonly peers: Peers,
  ) {
    peers.onHandoff(({ mac, xid, gave }) => this.recent.set(mac, { xid, at: clock(), gave }))
  }

  chainloaded(mac: Mac, xid: number): boolean {
    const last = this.recent.get(mac)
    if (!last || this.clock() - last.at > HANDOFF_MS) return false
    // A repeated packet gets the answer that it got before.
    return last.gave === (last.xid === xid ? 'script' : 'loader')
  }

  record(mac: Mac, xid: number, { kind }: NextFile): void {
    this.recent.set(mac, { xid, at: this.clock(), gave: kind })
    this.peers.shareHandoff({ mac, xid, gave: kind })
  }
}
