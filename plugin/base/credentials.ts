import { type Awaitable, ignore, isPromise, then } from './awaitable'
import { invalidArgument, messageOf, quote, unanswered } from './errors'
import type { Rule } from './option-rules'
import { byDeadline, steadyNow } from './time'

/** A credential, or a function that gives the current one, so that it can be rotated. */
export type Credential<T> = T | (() => T | Promise<T>)

/** @internal The same options, with each function replaced by what it gave. */
export type Resolved<T> = { [Name in keyof T]: Exclude<T[Name], () => unknown> }

const FRESH_MS = 1000
const PATIENCE_MS = 2000
/** After this, a function that has not answered is called anew. */
const LONGEST_READ_MS = 30_000

/** @internal */
export function orFunction([wanted, accepts]: Rule): Rule {
  return [
    `${wanted}, or a function that gives that`,
    (given) => typeof given === 'function' || accepts(given),
  ]
}

/** @internal Calls the options that are functions, and holds what they give to `rule`. */
export function resolve<T extends object>(
  options: T,
  [wanted, accepts]: Rule,
  section: string,
): Awaitable<Resolved<T>> {
  const names = Object.keys(options)
  const values = Object.values(options).map((given: unknown, i) => {
    if (typeof given !== 'function') return given
    const what = `The function ${quote(`${section}.${names[i]}`)}`
    const check = (value: unknown): unknown => {
      if (accepts(value)) return value
      throw invalidArgument(`${what} must give ${wanted}.`)
    }
    const failure = (error: unknown): Promise<never> =>
      Promise.reject(unanswered(`${what} failed: ${quote(messageOf(error))}`, false))
    let value: unknown
    try {
      value = (given as () => unknown)()
    } catch (error) {
      return failure(error)
    }
    return isPromise(value) || !accepts(value) ? Promise.resolve(value).then(check, failure) : value
  })
  return then(
    values.some(isPromise) ? Promise.all(values) : values,
    (all) => Object.fromEntries(names.map((name, i) => [name, all[i]])) as Resolved<T>,
  )
}

/**
 * @internal Credentials that may change. The last good ones serve while their source is slow,
 * broken or half written.
 */
export class Renewable<T> {
  #last: { value: T } | undefined
  #readAt = -Infinity
  #reading: Promise<T> | undefined

  constructor(private readonly read: () => Awaitable<T>) {}

  /** Throws what shows at once, such as a missing file, so that it fails the start. */
  readFirst(): void {
    const first = this.current()
    if (isPromise(first)) first.catch(ignore)
  }

  /** For each request. It asks the source once a second at most. */
  current(): Awaitable<T> {
    if (this.#last && steadyNow() - this.#readAt < FRESH_MS) return this.#last.value
    const reading = this.#readAgain()
    return this.#last && isPromise(reading) ? this.#last.value : reading
  }

  /** For a new connection, and after a refusal. */
  async fresh(): Promise<T> {
    const reading = this.#readAgain()
    const last = this.#last
    if (!last || !isPromise(reading)) return reading
    return byDeadline(reading, steadyNow() + PATIENCE_MS, tooSlow).catch(() => last.value)
  }

  #readAgain(): Awaitable<T> {
    if (this.#reading) return this.#reading
    this.#readAt = steadyNow()
    const keep = (value: T): T => (this.#last = { value }).value
    try {
      const value = this.read()
      if (!isPromise(value)) return keep(value)
      this.#reading = byDeadline(value, steadyNow() + LONGEST_READ_MS, tooSlow, true).then(keep)
      void this.#reading.catch(ignore).then(() => (this.#reading = undefined))
      return this.#reading
    } catch (error) {
      if (this.#last) return this.#last.value
      throw error
    }
  }
}

/** @internal */
export function tooSlow(): Error {
  return unanswered('The function that gives the credentials did not answer in time', false)
}
