import { messageOf, ZygoteError } from '../../base/errors.js'
import { EFI_ARCHITECTURES } from '../../boot/loader-table.js'
import { LocalDiskLoaders, sanbootPaths } from '../../boot/local-disk.js'
import type { EventData } from '../../events/event.js'
import type { Arch } from '../../machines/architectures.js'
import { localDiskScript, noDiskScript } from '../../render/scripts.js'
import type { Exchange, Routes } from '../server/exchange.js'
import { send } from '../server/respond.js'
import type { BootServices } from './services.js'

/** `/local/<token>/…`: how a machine is sent on to its own disk, and how it says that there was nothing to boot. */
export function localRoutes(services: BootServices): Routes {
  const grubs = new LocalDiskLoaders(services.loaders)
  return { local: { methods: ['GET'], handle: (exchange) => local(services, grubs, exchange) } }
}

async function local(
  { callers, eventLog }: BootServices,
  grubs: LocalDiskLoaders,
  exchange: Exchange,
): Promise<void> {
  const { response, rest, url, ip, isHead } = exchange
  const [, token = '', name = '', isProgram] = /^([\w-]+)\/(\w+)(\.efi)?$/.exec(rest) ?? []
  // A machine boots its disk even while the store is away.
  const record = (event: EventData): void => {
    const caller = isHead ? undefined : callers.byToken(token, ip)
    caller?.then((found) => found?.machine && eventLog.record(found.machine, event)).catch(() => undefined)
  }
  if (name === 'none') {
    record({ type: 'no-local-disk' })
    return send(response, 200, noDiskScript())
  }
  const spelled = name === 'i386' ? 'x86' : name
  if (!Object.hasOwn(EFI_ARCHITECTURES, spelled)) throw new ZygoteError('There is nothing here.', 'missing')
  const arch = spelled as Arch
  const image = await grubs
    .image(arch)
    ?.catch((error: unknown) => record({ type: 'note', level: 'warn', text: messageOf(error) }))
  if (isProgram) {
    if (!image) throw new ZygoteError(`There is no GRUB for ${arch}.`, 'missing')
    return send(response, 200, image, { 'content-type': 'application/efi' })
  }
  record({ type: 'local-disk', grub: image !== undefined })
  const base = `${url}/local/${token}`
  send(
    response,
    200,
    localDiskScript(image ? `${base}/${arch}.efi` : undefined, `${base}/none`, sanbootPaths(arch)),
  )
}
