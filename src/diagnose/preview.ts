import { ZygoteError } from '../base/errors.js'
import { defined, type Params } from '../base/params.js'
import { isSwitchPlatform } from '../base/switch-platforms.js'
import type { BootPlan } from '../boot/decide.js'
import { withSku } from '../machines/facts.js'
import { nameHint } from '../machines/name-warning.js'
import { formatIpv4, type Ipv4 } from '../net/ipv4.js'
import { parseMac, type Mac } from '../net/mac.js'
import type { CellRequest } from '../render/cells.js'
import { PLAIN_TEXT, type Rendered } from '../render/handler.js'
import { routeOf } from '../render/scope.js'
import { serverUrl } from '../site/server-url.js'
import { DEFAULT_PORT } from '../site/settings.js'
import type { Site } from '../site/site.js'
import type { Facts, Machine } from '../store/records.js'
import { CONFIG_ACTION, SwitchCell } from '../switches/cell.js'
import { PLATFORMS } from '../switches/platforms.js'
import type { InspectedSite } from './subject.js'

// Addresses that RFC 5737 and RFC 7042 set aside for examples.
const EXAMPLE_SERVER = '192.0.2.1'
const EXAMPLE_IP = 0xc0000264 as Ipv4
const EXAMPLE_MAC = '00:00:5e:00:53:01' as Mac
const EXAMPLE_FACTS: Facts = {
  manufacturer: 'Example',
  product: 'Example server',
  serial: 'EXAMPLE1',
  platform: 'efi',
  arch: 'x86_64',
}

/** What real firmware sends as empty text when it has none. */
const BLANKS: Params = {
  serial: '',
  product: '',
  manufacturer: '',
  'board-serial': '',
  'board-product': '',
  asset: '',
  uuid: '',
  'dhcp-server': EXAMPLE_SERVER,
}

export interface PreviewRequest {
  /** A symbol, `<cell>` or `<cell>/<action>`. */
  readonly target: string
  readonly params?: Params | undefined
  /** A machine that has been seen, a host, or a MAC. By default, an example. */
  readonly machine?: string | undefined
  /** Laid over what is known of the machine. */
  readonly facts?: Facts | undefined
  readonly url?: string | undefined
}

export function exampleUrl({ settings, networks }: Site): string {
  const address = networks.find((network) => network.address)?.address?.address
  return serverUrl(
    settings.http,
    address === undefined ? EXAMPLE_SERVER : formatIpv4(address),
    settings.http.port || DEFAULT_PORT,
  )
}

/** A machine as it is known, or as it would be if it booted. Stores nothing. */
export async function imagineMachine(
  { machines, store, site }: InspectedSite,
  name: string | undefined,
): Promise<Machine> {
  if (name === undefined)
    return {
      ...(await machines.peek({ mac: EXAMPLE_MAC, facts: withSku(EXAMPLE_FACTS, EXAMPLE_MAC) })),
      ip: EXAMPLE_IP,
    }
  const { machines: found, host, kind } = await machines.find(name)
  if (found.length > 1)
    throw new ZygoteError(
      `${found.length} machines share the name "${name}"; use a MAC: ${found.map(({ macs }) => macs[0]).join(', ')}.`,
      'conflict',
    )
  const mac = parseMac(name) ?? host?.mac[0]
  // Named by one of its ports, it boots from that one.
  if (found[0])
    return mac && kind === 'mac' ? { ...found[0], macs: [...new Set([mac, ...found[0].macs])] } : found[0]
  if (!host && !mac)
    throw new ZygoteError(
      `No machine or host is named "${name}".${await nameHint(name, store, site())}`,
      'missing',
    )
  const said: Facts = defined({ serial: host?.serial[0], uuid: host?.uuid })
  return machines.peek({
    mac,
    ip: host?.ip ?? EXAMPLE_IP,
    facts: Object.keys(said).length > 0 ? withSku(said, mac) : {},
  })
}

/** What /chain would decide now. */
export async function previewBoot(
  core: InspectedSite,
  { machine: name, facts, params }: Omit<PreviewRequest, 'target'>,
): Promise<BootPlan> {
  const known = await imagineMachine(core, name)
  const { platform } = core.machines.assignmentOf(known)
  const stated =
    platform && PLATFORMS[platform].installer && isSwitchPlatform(known.facts.platform) ? undefined : platform
  const machine = { ...known, facts: { ...known.facts, ...defined({ platform: stated }), ...facts } }
  const blanks = Object.entries(BLANKS).filter(
    ([key]) => name === undefined && !(key.replace('-', '_') in machine.facts),
  )
  const plan = await core.boots.planFor(machine, {
    ip: machine.ip,
    request: { ...Object.fromEntries(blanks), ...params },
  })
  return { ...plan, caller: { ...plan.caller, by: 'administrator' } }
}

/** The request that a machine would make for a cell, if it booted now. */
export async function previewRequest(core: InspectedSite, asked: PreviewRequest): Promise<CellRequest> {
  return (await prepare(core, asked)).request
}

/** What a machine would get. For a switch that is the configuration as it is sent, or `<cell>/<platform>` for its first file. */
export async function renderPreview(core: InspectedSite, asked: PreviewRequest): Promise<Rendered> {
  const { request, cell } = await prepare(core, asked)
  const { action } = request
  if (!cell || (action !== CONFIG_ACTION && action !== cell.context.platform.name))
    return core.cells.render(request)
  const { installer, title } = cell.context.platform
  if (installer && action !== CONFIG_ACTION && !cell.hasOverride)
    throw new ZygoteError(`${title} gets the image itself, so there is nothing to render.`, 'missing')
  const text = action === CONFIG_ACTION ? await cell.config() : (await cell.first()).text
  return { status: 200, headers: { 'content-type': PLAIN_TEXT }, body: Buffer.from(text) }
}

async function prepare(
  core: InspectedSite,
  asked: PreviewRequest,
): Promise<{ request: CellRequest; cell?: SwitchCell }> {
  const { catalogue } = core.site()
  const [name = '', ...rest] = asked.target.split('/')
  const entry = catalogue.entry(name) ?? catalogue.cells.get(name)?.base
  if (!entry)
    throw new ZygoteError(
      catalogue.choices.has(name)
        ? `"${name}" is part of the menu and has no template.`
        : catalogue.unknownWithList(name),
      'missing',
    )
  const { caller } = await previewBoot(core, asked)
  const { folder } = entry
  const isConfigOnly = !core.cells.has(folder, entry.action) && core.cells.has(folder, CONFIG_ACTION)
  const action = rest.join('/') || (isConfigOnly ? CONFIG_ACTION : entry.action)
  const url = asked.url ?? exampleUrl(core.site())
  const common = { request: { ...routeOf(entry), ...asked.params }, caller, url }
  const platform = [action, caller.machine?.facts.platform].find(isSwitchPlatform)
  if (!platform) return { request: { ...common, folder, action } }
  const cell = new SwitchCell(core, { ...common, entry, platform: PLATFORMS[platform], preview: true })
  return { request: { ...common, folder, action, values: cell.values() }, cell }
}
