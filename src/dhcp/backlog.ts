const PER_TURN = 32

/** Some 400 ms of work. A DISCOVER that has waited longer is about to be sent again. */
const MOST_WAITING = 4096
const FAR_BEHIND = MOST_WAITING / 4

/**
 * Takes requests in order of arrival, which keeps the longest wait short. Once it is far behind, clients
 * that are halfway through go first. Otherwise a server that is offered more than it can do spends
 * itself on offers whose REQUESTs it then has to drop.
 */
export class Backlog {
  private readonly waiting: (() => void)[] = []

  /** False if there is no room. */
  add(task: () => void, isNew: boolean): boolean {
    if (!isNew && this.waiting.length >= FAR_BEHIND) task()
    else if (this.waiting.length >= MOST_WAITING) return false
    else if (this.waiting.push(task) === 1) setImmediate(this.work)
    return true
  }

  private readonly work = (): void => {
    const due = this.waiting.splice(0, PER_TURN)
    if (this.waiting.length > 0) setImmediate(this.work)
    for (const task of due) task()
  }
}
