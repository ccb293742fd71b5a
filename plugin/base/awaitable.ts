/** A result that a store in memory gives at once, and a server gives later. */
export type Awaitable<T> = T | Promise<T>

export function isPromise<T>(value: Awaitable<T>): value is Promise<T> {
  return typeof (value as Promise<T> | undefined)?.then === 'function'
}

/** Like `await`, but stays synchronous when it can: a promise costs more than a memory lookup. */
export function then<T, U>(value: Awaitable<T>, next: (value: T) => Awaitable<U>): Awaitable<U> {
  return isPromise(value) ? value.then(next) : next(value)
}

/** Runs `step` until it answers true, without growing the stack while it is synchronous. */
export function repeatUntil(step: () => Awaitable<boolean>): Awaitable<void> {
  for (;;) {
    const done = step()
    if (isPromise(done)) return done.then((ended) => (ended ? undefined : repeatUntil(step)))
    if (done) return
  }
}

/** As `Promise.all`, but it fails only once all have ended, so that no work outlasts its caller's answer. */
export async function allOf<T>(tasks: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(tasks)
  return Promise.all(tasks)
}

export interface Deferred<T> {
  promise: Promise<T>
  resolve: (value: Awaitable<T>) => void
  reject: (error: unknown) => void
}

export function deferred<T = void>(): Deferred<T> {
  const result = {} as Deferred<T>
  result.promise = new Promise<T>((resolve, reject) => {
    result.resolve = resolve
    result.reject = reject
  })
  return result
}

export function ignore(): undefined {
  return undefined
}
