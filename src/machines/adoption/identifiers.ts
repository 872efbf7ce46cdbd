import { ZygoteError } from '../../base/errors.js'
import { nameKey } from '../../net/machine-name.js'
import type { HostFields } from '../../site/host-files/edit/text.js'
import type { Hosts } from '../../site/hosts.js'
import type { Machine } from '../../store/records.js'
import { describeSource } from '../assignment.js'

/** The machine chose this text, so it is written only if no spreadsheet would run it and no reader would split it. */
const PLAIN = /^(?!\d([.,]\d+)?E\+)[a-z0-9]([\w.:/ -]*[\w./])?$/i

/** What to list a machine by, so that it alone is recognised. `others` share its serial or UUID. */
export function identifiersFor(
  { macs, movedMacs = [], facts, id }: Machine,
  others: readonly Machine[],
  hosts: Hosts,
  hasColumn: (field: keyof HostFields) => boolean,
): HostFields {
  const own = (text: string | undefined): string | undefined => {
    const key = nameKey(text ?? '')
    const isShared = others.some(({ keys }) => keys.includes(key)) || hosts.named(key) !== undefined
    return PLAIN.test(key) && !key.includes(' / ') && !isShared ? text : undefined
  }
  const port = macs.at(0)
  const lister = port && hosts.named(port)
  const [mac, serial] = [lister ? undefined : port, own(facts.serial) ?? own(facts.board_serial)]
  const uuid = serial === undefined ? own(facts.uuid) : undefined
  if (!mac && !serial && !uuid)
    throw new ZygoteError(
      `${facts.sku ?? port ?? id} has no MAC, serial or UUID that is its alone${lister ? `: ${describeSource('host', lister)} lists its MAC` : ''}.`,
      'conflict',
    )
  // An adapter that goes from machine to machine would take the name with it.
  if (!mac || movedMacs.includes(mac)) return (serial ?? uuid) ? { serial, uuid } : { mac }
  // The file gets a new column only if those that it has will not do.
  if (serial !== undefined && hasColumn('serial')) return { mac: hasColumn('mac') ? mac : undefined, serial }
  return { mac }
}
