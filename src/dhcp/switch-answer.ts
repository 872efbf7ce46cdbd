import { isSwitchPlatform } from '../base/switch-platforms.js'
import type { Assignment } from '../machines/assignment.js'
import type { Facts, Machine } from '../store/records.js'
import type { Platform } from '../switches/platform.js'
import { PLATFORMS, switchFacts } from '../switches/platforms.js'
import type { ZtpOffer } from '../switches/provisioner.js'
import type { BootAnswer } from './boot-answer.js'
import type { Client } from './client.js'

/** The switch platform to answer a client as: the one stated, else the one that it shows, else the one that it showed. */
export function platformOf(client: Client, machine: Machine, assignment: Assignment): Platform | undefined {
  const shown = client.switch
  // An installer comes before the system that a host or rule names, and a system after the installer that it names.
  if (shown && (shown.installing || assignment.platform === 'onie')) return shown.platform
  if (assignment.platform !== undefined && !client.firmware?.ipxe) return PLATFORMS[assignment.platform]
  if (shown || client.vendorClass !== undefined) return shown?.platform
  // What follows ONIE is another system, to which option 114 means a captive portal.
  const { platform } = machine.facts
  return isSwitchPlatform(platform) && platform !== 'onie' ? PLATFORMS[platform] : undefined
}

/** What can be added to a switch's record only once that has been read. */
export function laterFacts(client: Client, { facts }: Machine, platform: Platform): Facts | undefined {
  const shown = client.switch
  if (!shown) return facts.platform === platform.name ? undefined : switchFacts(platform, {}, client.mac)
  if (facts.serial !== undefined || shown.likelySerial === undefined) return undefined
  return switchFacts(shown.platform, { serial: shown.likelySerial }, client.mac)
}

export function switchAnswer({ requires }: Platform, { ztp, reason, trouble }: ZtpOffer): BootAnswer {
  return {
    file: ztp?.file,
    options: new Map(ztp?.options.map(([code, value]) => [code, Buffer.from(value)])),
    reason,
    trouble,
    switch: { target: ztp?.target, requires },
  }
}
