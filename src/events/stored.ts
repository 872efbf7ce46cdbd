import type { MachineEvent } from '../store/records.js'
import type { BootOffer, EventType } from './event.js'

/** The fields that decide what should follow an event. */
interface StepFields {
  readonly type?: EventType
  readonly boot?: Pick<BootOffer, 'client' | 'file' | 'trouble'> | undefined
  readonly selected?: string | undefined
  readonly cell?: string | undefined
  readonly stall_ms?: number | undefined
  readonly job?: number
  readonly worker?: boolean | undefined
  readonly netboot?: boolean
  readonly file?: string | undefined
}

export function fieldsOf(event: MachineEvent): StepFields {
  return event.data ?? recover(event)
}

export function bootOfferOf(event: MachineEvent | undefined): StepFields['boot'] {
  return event && fieldsOf(event).boot
}

/** Release 0.1 stored only its sentences. Those can no longer change, which makes them a format to migrate from. */
function recover({ kind, message, level }: MachineEvent): StepFields {
  if (kind === 'power') return { netboot: /network|Wake-on-LAN/.test(message) }
  if (kind === 'script') return message.includes('the bootstrap') ? { type: 'bootstrap' } : {}
  if (kind !== 'offer') return { cell: /^(?:Sent to |Started job \d+ \()([^\s:)]+)/.exec(message)?.[1] }
  const [, file, to = ''] = / with (.+?), to (.+)/.exec(message) ?? []
  const ipxe = to.startsWith('iPXE') && (to.includes('lacks') ? 'limited-ipxe' : 'ipxe')
  const client = ipxe || (to.includes('HTTP boot') ? 'http' : 'pxe')
  return {
    type: message.startsWith('Answered') ? 'proxy-offer' : 'offer',
    boot: { client, file, trouble: level === 'error' || undefined },
  }
}
