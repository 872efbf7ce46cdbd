import type { EventView, HistoryView } from '../../http/admin/api-types.js'
import { describeWait, eventTime } from '../../http/admin/api-words.js'
import { arrange, fill, h, span } from '../dom.js'

function toneOf({ kind, level }: EventView): string {
  return level !== 'info' ? level : kind === 'done' ? 'good' : kind === 'syslog' ? 'dim' : ''
}

/** A machine's history, oldest first. It follows new events unless someone has scrolled up to read. */
export class Timeline {
  readonly element: HTMLElement
  private history: HistoryView | undefined
  private items = new Map<number, HTMLElement>()
  private readonly list = h('ol', { class: 'timeline', tabindex: '0', 'aria-label': 'History' })
  private readonly footnote = h('p', { class: 'note' })
  private readonly syslog = h('input', { type: 'checkbox', checked: '' })
  private readonly syslogChoice = h('label', { class: 'dim' }, this.syslog, 'Syslog')

  constructor() {
    this.element = h(
      'section',
      { class: 'stack' },
      h('div', { class: 'bar' }, h('h3', {}, 'History'), this.syslogChoice),
      this.list,
      this.footnote,
    )
    this.syslog.addEventListener('change', () => this.history && this.show(this.history))
  }

  show(history: HistoryView): void {
    const { list } = this
    const following = list.scrollTop + list.clientHeight >= list.scrollHeight - 8
    const events = history.events.filter(({ kind }) => this.syslog.checked || kind !== 'syslog')
    this.history = history
    this.syslogChoice.hidden = !history.events.some(({ kind }) => kind === 'syslog')
    this.items = new Map(
      events.map((event, index) => {
        const item = this.items.get(event.seq) ?? h('li')
        const { heading, time, gap } = eventTime(event, events[index - 1])
        fill(
          item,
          heading && span('day', heading),
          h('time', { class: 'dim', datetime: event.at }, time),
          span('dim end', gap),
          span(toneOf(event) || 'dim', event.kind),
          span(toneOf(event), event.message),
        )
        return [event.seq, item]
      }),
    )
    arrange(list, [...this.items.values()])
    list.hidden = events.length === 0
    fill(this.footnote, events.length === 0 ? 'Nothing has happened yet.' : describeWait(history))
    if (following) list.scrollTop = list.scrollHeight
  }
}
