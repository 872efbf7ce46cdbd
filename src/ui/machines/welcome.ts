import type { StatusView } from '../../http/admin/api-types.js'
import { h, type Child } from '../dom.js'

function step(text: string, command?: string): HTMLElement {
  return h('li', {}, text, command && h('pre', {}, command))
}

/** What to do next, for someone whose server has seen no machine. */
export function welcome({ links, loaders }: StatusView): Child[] {
  const served = links.map(({ name, address }) => `${name}${address ? ` (${address})` : ''}`).join(' or ')
  const noLoader = loaders.every(({ remedy }) => remedy !== null)
  return [
    h('h2', {}, 'No machine has booted yet'),
    h('p', { class: 'dim' }, 'Each machine appears here as soon as it asks for an address.'),
    h(
      'ol',
      {},
      links.length === 0 &&
        step(
          'Zygote is not listening for machines. Start it again on the port that they are cabled to:',
          'sudo zygote serve --interface eth1 --address 192.168.77.1/24',
        ),
      noLoader && step('Install the boot loaders:', 'zygote loaders install'),
      step(`Connect a machine to ${served || 'that port'}.`),
      step('Turn it on and choose network boot. On many machines that is F12.'),
      step('If it does not appear, find out why:', 'sudo zygote doctor'),
    ),
    h(
      'p',
      { class: 'dim' },
      'No spare machine? ',
      h('code', {}, 'zygote try'),
      ' boots a virtual one in your terminal.',
    ),
  ]
}
