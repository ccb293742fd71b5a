import { isPromise } from '../base/awaitable'
import { describe, invalidArgument } from '../base/errors'
import type { Watch } from '../tree/watching'

export type Report = (error: unknown) => void

/** Hands errors of background work to the user's `onError`, or else to the console. */
export function reporter(subject: string, onError: Report | undefined): Report {
  const toConsole: Report = (error) => console.error(`seneca-registry: ${subject}:`, error)
  return onError ? (error) => callSafely(() => onError(error), toConsole) : toConsole
}

/** Runs a user's function, which may throw or reject without harm to anything else. */
export function callSafely(run: () => unknown, report: Report): void {
  try {
    const result = run()
    if (isPromise(result)) result.then(undefined, report)
  } catch (error) {
    report(error)
  }
}

export function checkFunction(given: unknown, name: string): void {
  if (typeof given !== 'function')
    throw invalidArgument(`The ${name} must be a function; got ${describe(given)}.`)
}

/** Listeners that each get their own copy of an event. */
export class Subscribers<Event> {
  readonly #listeners = new Set<{ listener: (event: Event) => unknown }>()

  constructor(private readonly report: Report) {}

  add(listener: (event: Event) => unknown): Watch {
    checkFunction(listener, 'listener')
    const subscription = { listener }
    this.#listeners.add(subscription)
    return { stop: () => void this.#listeners.delete(subscription) }
  }

  tell(makeEvent: () => Event): void {
    for (const subscription of [...this.#listeners]) {
      if (this.#listeners.has(subscription))
        callSafely(() => subscription.listener(makeEvent()), this.report)
    }
  }

  clear(): void {
    this.#listeners.clear()
  }
}
