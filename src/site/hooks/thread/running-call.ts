import { createHook, executionAsyncResource } from 'node:async_hooks'
import { SLOT, type CallMessage } from './messages.js'

export type Owner = Pick<CallMessage, 'id' | 'fileNumber' | 'path' | 'file'>

const OWNER = Symbol('the call that made it')
const SAME_TURN = Symbol('runs without the event loop')
const MICROTASKS = ['PROMISE', 'TickObject', 'Microtask']

interface Resource {
  [OWNER]?: Owner | undefined
  [SAME_TURN]?: boolean
}

/**
 * Follows each call through its promises and timers. Unlike AsyncLocalStorage, it also tells the
 * server's thread, which must know whom to blame when this one no longer answers.
 */
export class RunningCall {
  current: Owner | undefined

  constructor(private readonly shared: Int32Array) {
    createHook({
      init: (_id, type, _trigger, resource: Resource) => {
        resource[OWNER] = this.current
        resource[SAME_TURN] = MICROTASKS.includes(type)
      },
      before: () => {
        const resource: Resource = executionAsyncResource()
        if (!resource[SAME_TURN]) Atomics.add(shared, SLOT.turns, 1)
        this.enter(resource[OWNER])
      },
    }).enable()
  }

  enter(owner: Owner | undefined): void {
    this.current = owner
    Atomics.store(this.shared, SLOT.call, owner?.id ?? 0)
    Atomics.store(this.shared, SLOT.file, owner?.fileNumber ?? 0)
  }

  ownerOf(promise: object): Owner | undefined {
    return (promise as Resource)[OWNER]
  }
}
