import { ZygoteError } from '../base/errors.js'
import { isSwitchPlatform } from '../base/switch-platforms.js'
import type { Observation } from '../machines/facts.js'
import { sharesSerial } from '../machines/identity/evidence.js'
import { identifiersOf } from '../machines/identity/hosts.js'
import type { Directory } from '../machines/look-up.js'
import { formatIpv4, isLoopback, type Ipv4 } from '../net/ipv4.js'
import { macDigits, parseMac, type Mac } from '../net/mac.js'
import { nameKey } from '../net/machine-name.js'
import { neighbourAt } from '../net/neighbours.js'
import { CONFIG_FILE, IMAGE_FOLDER, type DeviceInfo, type Platform } from './platform.js'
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
  /** In place of the MAC, for a switch that is known by nothing else. */
  readonly knownAs?: string | undefined
  readonly file: string
  readonly role: 'image' | 'first' | 'follow-up'
  /** What it reports by fetching this file. */
  readonly outcome?: 'done' | 'failed'
}

export function parseTarget(path: string): Target {
  const [, name, digits = '', serial, file = ''] =
    /^([^/]*)\/(?:([0-9a-f]{12})\/|serial-([0-9a-f]{2,256})\/)?(.*)$/.exec(path) ?? []
  if (!isSwitchPlatform(name)) throw new ZygoteError(`There is no file ${ZTP_SEGMENT}/${path}.`, 'missing')
  const platform = PLATFORMS[name]
  const { entry, plainEntry, installer, report, title } = platform
  const target = {
    platform,
    mac: parseMac(digits),
    knownAs: serial && Buffer.from(serial, 'hex').toString(),
    file,
  }
  if (file.startsWith(IMAGE_FOLDER) || (installer && file === entry)) return { ...target, role: 'image' }
  if (file === entry || file === plainEntry) return { ...target, role: 'first' }
  const outcome = platform.reportsByFetching ? /^result\/[^/]+\/(done|failed)$/.exec(file)?.[1] : undefined
  if (outcome === 'done' || outcome === 'failed') return { ...target, role: 'follow-up', outcome }
  if (file === CONFIG_FILE || file === report?.file) return { ...target, role: 'follow-up' }
  throw new ZygoteError(`There is no file ${targetPath(target)}. ${title} starts with ${entry}.`, 'missing')
}

export function targetPath({ platform, mac, knownAs, file }: Omit<Target, 'role'>): string {
  const who = mac ? macDigits(mac) : knownAs && `serial-${Buffer.from(knownAs).toString('hex')}`
  return [ZTP_SEGMENT, platform.name, ...(who ? [who] : []), file].join('/')
}

/** For a fixed URL and a switch whose requests say nothing of it: a script that asks again with the serial. */
export async function identifyingScript(
  { machines }: Pick<Directory, 'machines'>,
  target: Target,
  { ip, url, serial }: FileQuery,
): Promise<Buffer | undefined> {
  const { platform, mac, knownAs, file } = target
  if (!platform.identify || file !== platform.entry || (mac ?? knownAs ?? serial) !== undefined)
    return undefined
  if (ip !== undefined && (await machines.leaseholder(ip))) return undefined
  return Buffer.from(platform.identify(`${url}/${targetPath(target)}`))
}

/** The MAC at an address that another server has leased. Beside a serial, only the link's own word counts. */
async function macAt({ machines, site }: Directory, ip: Ipv4, hasSerial: boolean): Promise<Mac | undefined> {
  const neighbour = await neighbourAt(ip)
  if (neighbour || hasSerial) return neighbour
  const host = site().hosts.reserving(ip)
  return host ? host.mac[0] : (await machines.at(ip))?.macs[0]
}

/** Of the two MACs that a switch may give, the one that a host is listed by. */
async function labelOf({ machines }: Directory, { baseMac, portMac }: DeviceInfo): Promise<Mac | undefined> {
  if (!baseMac || !portMac) return baseMac ?? portMac
  return machines.assignmentOf(await machines.peek({ mac: baseMac, facts: {} })).host ? baseMac : portMac
}

/** What a request and its headers show of the switch that it is for. Throws if the request may not speak for it. */
export async function identifySwitch(
  deps: Directory,
  target: Target,
  query: FileQuery,
): Promise<Observation> {
  const { machines } = deps
  const { platform } = target
  const { ip, headers = {} } = query
  const serial = query.serial || target.knownAs
  const info = { ...readHeaders(platform, headers), ...(serial && { serial }) }
  const holder = ip === undefined ? undefined : await machines.leaseholder(ip)
  const said = switchFacts(platform, info, undefined)
  const mac =
    target.mac ??
    holder ??
    info.portMac ??
    info.baseMac ??
    (ip === undefined || target.knownAs ? undefined : await macAt(deps, ip, said.serial !== undefined))
  // A host that has an address and a serial, as where another server keeps the reservations.
  const listed = mac || ip === undefined ? undefined : deps.site().hosts.reserving(ip)?.serial[0]
  if (!mac && said.serial === undefined && listed === undefined)
    throw new ZygoteError(
      "Nothing in this request says which switch it is from. List its address as its host's ip, or put its MAC in the URL.",
      'invalid',
    )
  info.serial ??= listed

  const known = await machines.peek({ mac, facts: mac ? {} : switchFacts(platform, info, mac) })
  const who = mac ?? info.serial ?? ''
  const { host, platform: stated } = machines.assignmentOf(known)
  if (ip !== undefined && holder && !known.macs.includes(holder))
    throw new ZygoteError(
      `${formatIpv4(ip)} is leased to ${holder}, so it gets no file of ${who}.`,
      'forbidden',
    )
  if (!stated && !isSwitchPlatform(known.facts.platform) && (holder || known.facts.platform !== undefined))
    throw new ZygoteError(`${who} is not known as a switch. If it is one, state its platform.`, 'forbidden')

  const observation: Observation = {
    mac,
    // A listed switch cannot talk its way into being another.
    baseMac: host ? undefined : await labelOf(deps, info),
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
    const serials = (host && identifiersOf(host).serials) ?? []
    const isVouchedFor =
      holder !== undefined ||
      serials.includes(nameKey(claimed)) ||
      (target.mac !== undefined && platform.name !== known.facts.platform)
    const isAnothers = (await deps.store.machinesNamed([nameKey(claimed)], 1)).some(
      ({ macs }) => macs.length > 0,
    )
    if (isAnothers || (serials.includes(nameKey(own)) && !isVouchedFor))
      throw new ZygoteError(`${who} has the serial ${own}, but the request says ${claimed}.`, 'forbidden')
  }
  return observation
}
