import { ZygoteError } from '../../base/errors.js'

interface Waiter<Item, Result> {
  readonly item: Item
  resolve(result: Result): void
  reject(error: unknown): void
}

const LARGEST_BATCH = 500

/** Runs one batch at a time. What arrives meanwhile forms the next, so a burst shares its round trips and a lone call waits for nothing. */
export class Batches<Item, Result> {
  private readonly waiting: Waiter<Item, Result>[] = []
  private running = false
  private last: Promise<unknown> | undefined

  /** `run` returns a result for each item, in order. Beyond `mostWaiting`, items are refused. */
  constructor(
    private readonly run: (items: Item[]) => Promise<readonly Result[]>,
    private readonly mostWaiting: number = Infinity,
  ) {}

  add(item: Item): Promise<Result> {
    if (this.waiting.length >= this.mostWaiting)
      return Promise.reject(new ZygoteError('The database is not keeping up.', 'unavailable'))
    const result = new Promise<Result>((resolve, reject) => this.waiting.push({ item, resolve, reject }))
    this.last = result
    if (!this.running) void this.drain()
    return result
  }

  /** Resolves once all that has been added so far has succeeded or failed. */
  async settled(): Promise<void> {
    await this.last?.catch(() => undefined)
  }

  private async drain(): Promise<void> {
    this.running = true
    // Let the rest of this turn's calls join the first batch.
    await Promise.resolve()
    while (this.waiting.length > 0) {
      const batch = this.waiting.splice(0, LARGEST_BATCH)
      try {
        const results = await this.run(batch.map(({ item }) => item))
        batch.forEach((waiter, index) => waiter.resolve(results[index] as Result))
      } catch (error) {
        for (const waiter of batch) waiter.reject(error)
      }
    }
    this.running = false
  }
}
