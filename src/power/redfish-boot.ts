import { dig, textOf, type Params } from '../base/params.js'
import type { HttpAnswer } from '../net/http-client.js'
import type { Netboot } from './controller.js'
import { isTaken, linkOf, listOf, type RedfishClient, type Resource } from './redfish-client.js'

const MODES = { uefi: 'UEFI', bios: 'Legacy' } as const

const modeOf = ({ body }: Resource): string | undefined => textOf(dig(body, 'Boot', 'BootSourceOverrideMode'))

/**
 * Asks for one boot from the network, and returns the controller's answer. Some controllers refuse
 * BootSourceOverrideMode, some demand it, and some fall back to Legacy without it. So it is sent only
 * to one that has shown the need.
 */
export async function overrideBoot(
  client: RedfishClient,
  system: Resource,
  { configured, seen }: Netboot,
): Promise<HttpAnswer> {
  const targets = listOf(dig(system.body, 'Boot', 'BootSourceOverrideTarget@Redfish.AllowableValues'))
  const target = targets.includes('UefiHttp') && !targets.includes('Pxe') ? 'UefiHttp' : 'Pxe'
  const boot = { BootSourceOverrideEnabled: 'Once', BootSourceOverrideTarget: target }
  // On some servers the mode is the firmware's lasting one, so only the site's word turns UEFI into Legacy.
  const known = configured ?? (seen === 'uefi' ? seen : undefined)
  const mode = known ? MODES[known] : modeOf(system)

  const answer = await patch(client, system, boot)
  if (!isTaken(answer)) {
    if (![400, 422].includes(answer.status)) return answer
    const again = await patch(client, system, {
      ...boot,
      BootSourceOverrideMode: mode ?? MODES[seen ?? 'uefi'],
    })
    return isTaken(again) ? again : answer
  }
  const now = await client.get(system.path)
  if (mode === undefined || [undefined, mode].includes(modeOf(now))) return answer
  const again = await patch(client, now, { ...boot, BootSourceOverrideMode: mode })
  // A mode that cannot be written is the firmware's own.
  return configured ? again : answer
}

async function patch(client: RedfishClient, system: Resource, boot: Params): Promise<HttpAnswer> {
  const send = async ({ path, etag }: Resource): Promise<HttpAnswer> => {
    const answer = await client.send(
      'PATCH',
      path,
      { Boot: boot },
      etag === undefined ? {} : { 'if-match': etag },
    )
    // A weak ETag never matches where it is compared strictly, and a live one may have moved on.
    return answer.status === 412 ? client.send('PATCH', path, { Boot: boot }, { 'if-match': '*' }) : answer
  }
  const answer = await send(system)
  // Some controllers take the change only on the resource that holds their pending settings.
  const pending = linkOf(dig(system.body, '@Redfish.Settings', 'SettingsObject'))
  return [400, 405].includes(answer.status) && pending !== undefined
    ? send(await client.get(pending))
    : answer
}
