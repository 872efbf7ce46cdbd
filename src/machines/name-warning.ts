import { nearest } from '../base/suggest.js'
import { parseMac } from '../net/mac.js'
import { nameKey } from '../net/machine-name.js'
import type { Site } from '../site/site.js'
import type { Store } from '../store/store.js'
import type { Named } from './identity/names.js'
import { cleanSerial, skuSpellings } from './sku.js'

/** Searching for the nearest name costs time, and must cost no more on a large site. */
const MOST_COMPARED = 5000

/** What to tell someone who queued work under a name that may not reach the machine that they mean. */
export async function nameWarning(
  name: string,
  { machines, host, kind }: Named,
  store: Store,
  site: Site,
): Promise<string | undefined> {
  if (machines.length > 1 && kind !== 'host') {
    const macs = machines
      .slice(0, 20)
      .map((machine) => machine.macs[0] ?? machine.id)
      .join(', ')
    return `${machines.length} machines share the name "${name}" (${macs}); the first to boot takes these jobs. Queue by MAC to choose, or run \`zygote machines merge\` if they are one.`
  }
  const [only] = machines
  const isByMacAlone = kind === 'host' && host?.serial.length === 0 && host.uuid === undefined
  const moved = isByMacAlone ? only?.movedMacs?.find((mac) => host.mac.includes(mac)) : undefined
  if (only && moved)
    return `The host ${name} is listed only by MAC, and ${moved} has been in several machines. These jobs are for the one that has it now, ${only.facts.sku ?? only.id}. Give the host a serial or UUID to keep it to one machine.`
  if (machines.length > 0 || host) return undefined
  return `No machine named "${name}" has been seen; the job waits until one boots.${await nameHint(name, store, site)}`
}

/** A sentence that suggests the known machine, or the form of SKU, that a name was meant to be. Or nothing. */
export async function nameHint(name: string, store: Store, site: Site): Promise<string> {
  const [respelled] = await store.machinesNamed(skuSpellings(name).map(nameKey))
  const mac = parseMac(name)
  const known = (await store.machines(MOST_COMPARED)).flatMap(
    ({ facts, macs }): readonly (string | undefined)[] =>
      mac ? macs : [facts.sku, facts.serial, facts.asset, ...macs],
  )
  const listed = site.hosts.first(MOST_COMPARED).flatMap((host) => [host.name, ...host.serial, ...host.mac])
  const names = [...known, ...listed].filter((candidate) => candidate !== undefined)
  const match = respelled?.facts.sku ?? nearest(mac ?? name, names, name.length > 5 ? 2 : 1)
  if (match !== undefined) return ` Did you mean "${match}"?`

  const [, maker = '', serial = ''] =
    /^(del|dell|dell ?inc\.?|spm|supermicro|smc|ukn|unk|hpe?|lenovo)[-_ ](.+)$/i.exec(name) ?? []
  const prefix = /^del/i.test(maker) ? 'DEL' : /^s/i.test(maker) ? 'SPM' : 'UKN'
  const sku = `${prefix}-${cleanSerial(serial)}`
  return serial && nameKey(sku) !== nameKey(name) ? ` As a SKU it would be "${sku}".` : ''
}
