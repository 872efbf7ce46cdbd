import { messageOf } from '../../base/errors.js'
import type { MachineView } from '../../http/admin/api-types.js'
import type { Api } from '../api.js'

/** The conditions in the filter, which the server answers as it does `--where`. */
export class Conditions {
  private query = ''
  private answer: ReadonlySet<string> | string | undefined

  constructor(
    private readonly api: Api,
    private readonly onAnswer: () => void,
  ) {}

  /** Why they match nothing, if there is more to say than that. */
  get trouble(): string | undefined {
    return this.query === '' || typeof this.answer === 'object' ? undefined : (this.answer ?? 'Searching…')
  }

  /** Until the server has answered, nothing passes, so that "select all" never ticks the matches of another filter. */
  passes({ id }: MachineView): boolean {
    return this.query === '' || (typeof this.answer === 'object' && this.answer.has(id))
  }

  set(conditions: readonly string[]): void {
    const query = new URLSearchParams(conditions.map((condition) => ['where', condition])).toString()
    if (query === this.query) return
    ;[this.query, this.answer] = [query, undefined]
    // Someone who is still typing costs the server nothing.
    setTimeout(() => void (query === this.query && this.refresh()), 200)
  }

  async refresh(): Promise<void> {
    const { query } = this
    if (query === '') return
    const answer = await this.api
      .call<MachineView[]>('GET', `/machines?${query}`)
      .then((machines) => new Set(machines.map(({ id }) => id)), messageOf)
    if (query !== this.query) return
    this.answer = answer
    this.onAnswer()
  }
}
