import { ZygoteError } from '../base/errors.js'
import { isSwitchPlatform } from '../base/switch-platforms.js'
import type { Observation } from '../machines/facts.js'
import { sharesSerial } from '../machines/identity/evidence.js'
import { identifiersOf } from '../machines/identity/hosts.js'
import type { Directory } from '../machines/look-up.js'
import { formatIpv4, isLoopback, type Ipv4 } from '../net/ipv4.js'
import { macDigits, parseMac, type Mac } from '../net/mac.js'
import { nameKey } from '../net/machine-name.js'
import { CONFIG_FILE, IMAGE_FOLDER, type Platform } from './platform.js'
import { PLATFORMS, readHeaders, switchFacts } from './platforms.js'

/** The first part of every switch's URL and TFTP name: `ztp/<platform>/<MAC>/<file>`. */
export const ZTP_SEGMENT = 'ztp'

export interface FileQuery {
  /** What follows `ztp/`. */
  readonly path: string
  readonly ip: Ipv4 | undefined
  readonly url: string
  readonly headers?: Readonly<Record<string, unknown>>
  /** From a script of ours that has looked it up. Empty if it found none. */
  readonly serial?: string | undefined
}

/** A switch's file, as its URL names it. */
export interface Target {
  readonly platform: Platform
  /** Absent from a URL that another DHCP server gives to every switch. */
  readonly mac: Mac | undefined
  readonly file: string
  readonly role: 'image' | 'first' | 'follow-up'
}

export function parseTarget(path: string): Target {
  const [, name, digits = '', file = ''] = /^([^/]*)\/(?:([0-9a-f]{12})\/)?(.*)$/.exec(path) ?? []
  if (!isSwitchPlatform(name)) throw new ZygoteError(`There is no file ${ZTP_SEGMENT}/${path}.`, 'missing')
  const platform = PLATFORMS[name]
  const { entry, plainEntry, installer, report, title } = platform
  const target = { platform, mac: parseMac(digits), file }
  if (file.startsWith(IMAGE_FOLDER) || (installer && file === entry)) return { ...target, role: 'image' }
  if (file === entry || file === plainEntry) return { ...target, role: 'first' }
  if (file === CONFIG_FILE || file === report?.file) return { ...target, role: 'follow-up' }
  throw new ZygoteError(`There is no file ${targetPath(target)}. ${title} starts with ${entry}.`, 'missing')
}

export function targetPath({ platform, mac, file }: Omit<Target, 'role'>): string {
  return [ZTP_SEGMENT, platform.name, ...(mac ? [macDigits(mac)] : []), file].join('/')
}

/** What a request and its headers show of the switch that it is for. Throws if the request may not speak for it. */
export async function identifySwitch(
  deps: Omit<Directory, 'site'>,
  target: Target,
  query: FileQuery,
): Promise<Observation> {
  const { machines } = deps
  const { platform } = target
  const { ip, headers = {}, serial } = query
  const info = { ...readHeaders(platform, headers), ...(serial && { serial }) }
  const holder = ip === undefined ? undefined : await machines.leaseholder(ip)
  const there = ip === undefined ? undefined : await machines.at(ip)
  const mac = target.mac ?? holder ?? info.baseMac ?? there?.macs[0]
  if (!mac)
    throw new ZygoteError(
      'Nothing in this request says which switch it is from; put its MAC in the URL.',
      'invalid',
    )

  const known = await machines.peek({ mac, facts: {} })
  const { host, platform: stated } = machines.assignmentOf(known)
  if (ip !== undefined && holder && !known.macs.includes(holder))
    throw new ZygoteError(
      `${formatIpv4(ip)} is leased to ${holder}, so it gets no file of ${mac}.`,
      'forbidden',
    )
  if (!stated && !isSwitchPlatform(known.facts.platform) && (holder || known.facts.platform !== undefined))
    throw new ZygoteError(`${mac} is not known as a switch. If it is one, state its platform.`, 'forbidden')

  const observation: Observation = {
    mac,
    // A listed switch cannot talk its way into being another.
    baseMac: host ? undefined : info.baseMac,
    ip: ip !== undefined && known.ip === undefined && !isLoopback(ip) ? ip : undefined,
    facts: {
      ...switchFacts(platform, info, mac),
      // A rule that states a platform may have matched on the one that the switch gave.
      ...(stated && isSwitchPlatform(known.facts.platform) && { platform: known.facts.platform }),
    },
  }
  const [own, claimed] = [known.facts.serial, observation.facts.serial]
  if (
    own !== undefined &&
    claimed !== undefined &&
    !sharesSerial(known.facts, observation.facts) &&
    !known.keys.includes(nameKey(claimed))
  ) {
    // Its systems may each know it by another serial, but that is taken only on its lease's word or from a new system.
    const listed = (host && identifiersOf(host).serials) ?? []
    const isVouchedFor =
      holder !== undefined ||
      listed.includes(nameKey(claimed)) ||
      (target.mac !== undefined && platform.name !== known.facts.platform)
    const isAnothers = (await deps.store.machinesNamed([nameKey(claimed)], 1)).some(
      ({ macs }) => macs.length > 0,
    )
    if (isAnothers || (listed.includes(nameKey(own)) && !isVouchedFor))
      throw new ZygoteError(`${mac} has the serial ${own}, but the request says ${claimed}.`, 'forbidden')
  }
  return observation
}
