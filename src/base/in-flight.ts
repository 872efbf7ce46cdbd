/** Work that nobody waits for, but that should end before the server does. */
export class InFlight {
  private readonly running = new Set<Promise<void>>()

  /** `work` must not reject. */
  add(work: Promise<void>): void {
    this.running.add(work)
    void work.then(() => this.running.delete(work))
  }

  /** Resolves once all that has been added so far has ended, or after `mostMs`. */
  settled(mostMs: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, mostMs)
      void Promise.all(this.running).then(() => {
        clearTimeout(timer)
        resolve()
      })
    })
  }
}
