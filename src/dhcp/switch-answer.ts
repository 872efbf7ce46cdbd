import { isSwitchPlatform } from '../base/switch-platforms.js'
import type { Assignment } from '../machines/assignment.js'
import { ANY } from '../net/ipv4.js'
import type { Facts, Machine } from '../store/records.js'
import type { Platform } from '../switches/platform.js'
import { PLATFORMS, switchFacts } from '../switches/platforms.js'
import type { Switches } from '../switches/switches.js'
import type { BootAnswer } from './boot-answer.js'
import type { Client } from './client.js'
import type { NetworkContext } from './network.js'

/** The switch platform to answer a client as: the one stated, else the one that it shows, else the one that it showed. */
export function platformOf(client: Client, machine: Machine, assignment: Assignment): Platform | undefined {
  const shown = client.switch
  const stated = assignment.platform && PLATFORMS[assignment.platform]
  // An installer comes before the system that a host or rule names, and a system after the installer that it names.
  if (shown && (shown.installing || stated?.installer)) return shown.platform
  if (stated && !client.firmware?.ipxe) return stated
  if (shown || client.vendorClass !== undefined) return shown?.platform
  // What follows an installer is another system, to which ONIE's option 114 means a captive portal.
  const { platform } = machine.facts
  return isSwitchPlatform(platform) && !PLATFORMS[platform].installer ? PLATFORMS[platform] : undefined
}

/** What can be added to a switch's record only once that has been read. */
export function laterFacts(client: Client, { facts }: Machine, platform: Platform): Facts | undefined {
  const shown = client.switch
  if (!shown) return facts.platform === platform.name ? undefined : switchFacts(platform, {}, client.mac)
  if (facts.serial !== undefined || shown.likelySerial === undefined) return undefined
  return switchFacts(shown.platform, { serial: shown.likelySerial }, client.mac)
}

/** Neither an installer nor firmware. */
export function isInstalledSystem(client: Client): boolean {
  return !client.firmware && !client.switch?.installing
}

export async function switchAnswer(
  switches: Pick<Switches, 'offer'>,
  client: Client,
  { link, url, literalUrl }: NetworkContext,
  machine: Machine,
  platform: Platform,
): Promise<BootAnswer> {
  const offer = await switches.offer({
    client,
    machine,
    platform,
    installing: platform.installer !== undefined || client.switch?.installing === true,
    hasSerial: client.facts.serial !== undefined,
    afresh: client.message.ciaddr === ANY,
    address: link.cidr.address,
    url,
    literalUrl,
  })
  const { ztp, reason, trouble } = offer
  return {
    file: ztp?.file,
    options: new Map(ztp?.options.map(([code, value]) => [code, Buffer.from(value)])),
    offer: { client: 'switch', file: ztp?.target, reason, trouble: trouble || undefined },
    switch: { ...offer, requires: platform.requires },
  }
}
