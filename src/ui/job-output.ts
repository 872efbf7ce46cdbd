import { messageOf } from '../base/errors.js'
import { isInventory } from '../base/inventory.js'
import { SECOND } from '../base/time.js'
import { hardwareLines } from '../http/admin/api-hardware.js'
import type { JobView, OutputView } from '../http/admin/api-types.js'
import { describeJobState, describeOutcome, describeParams, outputOf } from '../http/admin/api-words.js'
import type { Api } from './api.js'
import { progressBar } from './badges.js'
import { openDialog } from './dialog.js'
import { button, fill, h } from './dom.js'

const REFRESH_MS = 2 * SECOND

export function hardwareList(inventory: unknown): HTMLElement {
  const parts = hardwareLines(inventory).flatMap(([part, lines]) => [
    h('dt', {}, part),
    h('dd', {}, ...lines.map((line) => h('div', {}, line))),
  ])
  return h('dl', { class: 'hardware' }, ...parts)
}

/** A job's progress, output and result, kept current while it is open. */
export function showJob(api: Api, { id, cell, machine_name }: JobView): void {
  const body = h('div', { class: 'stack output', tabindex: '0' })
  // Outside the part that scrolls, so that it stays in view however long the output is.
  const state = h('div', { class: 'stack job-state' })
  const close = button('Close', () => dialog.close())
  const dialog = openDialog(
    `Job ${id}: ${cell} for ${machine_name}`,
    state,
    body,
    h('div', { class: 'buttons' }, close),
  )
  const refresh = async (): Promise<void> => {
    if (!dialog.open) return
    try {
      const job = await api.call<JobView>('GET', `/jobs/${id}`)
      const { lines } = await api.call<OutputView>('GET', `/jobs/${id}/output`)
      const following = job.state === 'running' && body.scrollTop + body.clientHeight >= body.scrollHeight - 8
      const said = [
        describeJobState(job),
        job.progress && describeOutcome(job),
        describeParams(job),
        job.waiting,
      ]
      fill(state, h('p', { class: 'note' }, said.filter(Boolean).join(' · ')), progressBar(job.progress))
      fill(
        body,
        ...outputOf(job, lines).flatMap(([title, text]) => [h('h3', {}, title), h('pre', {}, text)]),
        isInventory(job.result) && hardwareList(job.result),
      )
      if (following) body.scrollTop = body.scrollHeight
    } catch (error) {
      fill(body, h('p', { class: 'error' }, messageOf(error)))
    }
    setTimeout(() => void refresh(), REFRESH_MS)
  }
  void refresh()
}
