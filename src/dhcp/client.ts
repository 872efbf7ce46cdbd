import { defined } from '../base/params.js'
import { unlessPlaceholder } from '../base/placeholders.js'
import { deviceText } from '../base/text.js'
import { classifyFirmware, firmwareFacts, type DhcpClient, type Firmware } from '../boot/firmware.js'
import { swappedUuid } from '../machines/identity/evidence.js'
import type { Facts } from '../store/records.js'
import { recogniseSwitch, switchFacts, type SwitchClient } from '../switches/platforms.js'
import { OPTION, type Message } from './message.js'
import { readRelayOptions, RELAY, type RelayOptions } from './relay.js'

/** A request, read for what it says about its sender. */
export interface Client extends DhcpClient {
  readonly message: Message
  readonly hostname: string | undefined
  /** Undefined unless it is booting from the network. */
  readonly firmware: Firmware | undefined
  /** Undefined unless this packet shows it to be a switch. */
  readonly switch: SwitchClient | undefined
  readonly facts: Facts
  /** From option 97, unless that is a placeholder. */
  readonly uuid: string | undefined
  readonly relay: RelayOptions | undefined
}

export function readClient(message: Message): Client {
  const { options, chaddr: mac } = message
  const vendorClass = deviceText(options.get(OPTION.vendorClass)?.toString())
  const userClasses = readUserClasses(options.get(OPTION.userClass))
  const said = { mac, vendorClass, userClasses, options }
  // Switches first, because some claim to be PXE clients.
  const device = recogniseSwitch(said)
  const firmware = device ? undefined : classifyFirmware(said)
  const relay = readRelayOptions(message)
  const facts = defined({
    ...(firmware && firmwareFacts(firmware)),
    ...(device && switchFacts(device.platform, device, mac)),
    vendor_class: vendorClass,
    user_class: deviceText(userClasses.join()),
    circuit_id: relayText(relay?.get(RELAY.circuitId)),
    remote_id: relayText(relay?.get(RELAY.remoteId)),
  })
  const hostname = deviceText(options.get(OPTION.hostname)?.toString())
  const uuid = firmware && firmware.target !== 'rpi' ? readUuid(options.get(OPTION.machineId)) : undefined
  return {
    uuid,
    message,
    mac,
    options,
    vendorClass,
    userClasses,
    hostname,
    firmware,
    switch: device,
    facts,
    relay,
  }
}

/** RFC 4578, section 2.3: a zero, then 16 bytes. */
function readUuid(value: Buffer | undefined): string | undefined {
  if (value?.length !== 17 || value[0] !== 0) return undefined
  const uuid = value.toString('hex', 1).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
  return unlessPlaceholder(swappedUuid(uuid)) && unlessPlaceholder(uuid)
}

/** RFC 3004 gives each class a length byte, and many clients send the bare text. */
function readUserClasses(value: Buffer | undefined): string[] {
  if (!value) return []
  const parts: Buffer[] = []
  let at = 0
  for (let length; (length = value[at]); at += 1 + length) parts.push(value.subarray(at + 1, at + 1 + length))
  const prefixed = at === value.length || (at === value.length - 1 && parts.length > 0)
  return (prefixed ? parts : [value]).flatMap((part) => deviceText(part.toString()) ?? [])
}

/** Text as it is, and anything else as hex with colons. */
function relayText(value: Buffer | undefined): string | undefined {
  if (!value) return undefined
  // Cisco puts a type and a length before configured text.
  const inner = value[0] === 1 && value[1] === value.length - 2 ? value.subarray(2) : value
  const text = inner.toString('latin1').replace(/\0$/, '')
  return deviceText(/^[ -~]+$/.test(text) ? text : value.toString('hex').replace(/(..)(?!$)/g, '$1:'))
}
