import { type Awaitable, isPromise } from '../base/awaitable'
import { toRegistryError, unanswered } from '../base/errors'
import { startTimer, steadyNow } from '../base/time'
import type { Store } from './store'

/** Lets the store's own error come first, since only it can know that a write was never sent. */
const GRACE_MS = 50

/** Deadlines are by the steady clock, but a store of the user's own gets them by the wall clock. */
function toWallTime(deadline: number): number {
  return deadline - steadyNow() + Date.now()
}

function fromWallTime(deadline: number): number {
  return deadline - Date.now() + steadyNow()
}

/** Holds a user's own store to its deadlines and to the registry's error codes. */
export function withDeadlines(store: Store): Store {
  return {
    exclusive: store.exclusive,
    clock: store.clock,
    read: (keys, deadline, asUse) =>
      guard(() => store.read(keys, toWallTime(deadline), asUse), deadline, false),
    scan: (scan, deadline) => guard(() => store.scan(scan, toWallTime(deadline)), deadline, false),
    commit: (commit, deadline) =>
      guard(() => store.commit(commit, toWallTime(deadline)), deadline, true),
    watch: (key, sink, deadline) =>
      guard(
        () => store.watch(key, sink, toWallTime(deadline)),
        deadline,
        false,
        (stop) => stop(),
      ),
    close: () => store.close(),
    stats: (reset) => store.stats?.(reset) ?? {},
  }
}

function guard<T>(
  call: () => Awaitable<T>,
  deadline: number,
  writes: boolean,
  discard?: (late: T) => void,
): Awaitable<T> {
  let result: Awaitable<T>
  try {
    result = call()
  } catch (error) {
    throw toRegistryError(error, writes)
  }
  if (!isPromise(result)) return result
  const pending = result
  return new Promise((resolve, reject) => {
    let late = false
    const giveUp = (): void => {
      late = true
      reject(unanswered('The store did not answer in time', writes))
    }
    const timer = startTimer(giveUp, Math.max(0, deadline - steadyNow()) + GRACE_MS)
    pending.then(
      (value) => {
        clearTimeout(timer)
        if (late) discard?.(value)
        else resolve(value)
      },
      (error) => {
        clearTimeout(timer)
        reject(toRegistryError(error, writes))
      },
    )
  })
}

/** One of our own stores in the form of a user's, which takes its deadlines by the wall clock. */
export function withWallDeadlines(store: Store): Store {
  return {
    exclusive: store.exclusive,
    clock: store.clock,
    read: (keys, deadline, asUse) => store.read(keys, fromWallTime(deadline), asUse),
    scan: (scan, deadline) => store.scan(scan, fromWallTime(deadline)),
    commit: (commit, deadline) => store.commit(commit, fromWallTime(deadline)),
    watch: (key, sink, deadline) => store.watch(key, sink, fromWallTime(deadline)),
    close: () => store.close(),
    stats: (reset) => store.stats?.(reset) ?? {},
  }
}
