import type { AdoptedView, MachineView } from '../../http/admin/api-types.js'
import { describeAdopted } from '../../http/admin/api-words.js'
import { machinePath, type Api } from '../api.js'
import { ask } from '../dialog.js'
import { h, textInput, type Said } from '../dom.js'

/** Asks for a machine's name, address and tags, and has them written to the site's hosts. */
export function adopt(api: Api, machine: MachineView, onDone: (said: Said) => void): void {
  const { host, id } = machine
  const name = textInput(machine.hostname ?? 'node-1', host?.name)
  const ip = textInput('any from the pool', host?.ip)
  const tags = textInput('rack4, gpu', host?.tags.join(', '))
  // Only what was changed is sent, so that someone else's change to the rest stays.
  const changed = (input: HTMLInputElement): string | undefined =>
    input.value === input.defaultValue ? undefined : input.value
  const now = machine.ip === null ? '' : ` Its address is ${machine.ip} now.`
  ask({
    title: `${host ? 'Edit' : 'Adopt'} ${machine.name}`,
    about: h('p', { class: 'note' }, `This is written to ${host?.place ?? "the site's hosts"}.${now}`),
    fields: [h('label', {}, 'Name', name), h('label', {}, 'Address', ip), h('label', {}, 'Tags', tags)],
    verb: 'Save',
    async act() {
      const change = { name: changed(name), ip: changed(ip), tags: changed(tags) }
      const adopted = await api.call<AdoptedView>('POST', machinePath(id, '/host'), change)
      const said = describeAdopted(adopted)
      onDone(adopted.warnings.length > 0 ? { warning: [said, ...adopted.warnings].join('\n') } : said)
    },
  })
}
