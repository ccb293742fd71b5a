import { describe, invalidArgument } from './errors'
import { tagOf } from './values'

/** Milliseconds, or text such as `'30s'` or `'1h30m'`, with the units ms, s, m, h, d and w. */
export type Duration = number | string

const DAY = 86_400_000
const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: DAY, w: 7 * DAY }
const LONGEST = 36_500 * DAY
const PART = /(\d{1,16}(?:\.\d{1,6})?) ?(ms|[smhdw]) ?/gy

/** Text needs its unit, 0 apart: whoever types `60` more often means seconds than milliseconds. */
export function parseDuration(given: unknown, name: string): number {
  let ms = typeof given === 'number' ? given : given === '0' ? 0 : NaN
  if (typeof given === 'string' && given && !given.replace(PART, '')) {
    ms = 0
    for (const [, count, unit] of given.matchAll(PART))
      ms += Number(count) * UNITS[unit as keyof typeof UNITS]
    // Rounded to microseconds, or 1.1s would be 1100.0000000000002 and then 1101.
    ms = +ms.toFixed(3)
  }
  if (ms >= 0 && ms <= LONGEST) return Math.ceil(ms)
  throw invalidArgument(
    `${name} must be text with a unit, such as '30s' or '1h30m', or a number of milliseconds, ` +
      `from 0 to 100 years; got ${describe(given)}.`,
  )
}

const ZONED_TIME = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d(:\d\d(\.\d{1,9})?)?(Z|[+-]\d\d:\d\d)$/

/** A duration, or a time: a Date, or the text that JSON makes of one. */
export function parseExpiry(given: unknown, name: string): number | Date {
  const day = typeof given === 'string' ? ZONED_TIME.exec(given)?.[1] : undefined
  if (!day && typeof given === 'string' && /^\d{4}-/.test(given))
    throw invalidArgument(`${name} as a time needs an hour and a zone, as in 2030-01-31T09:00Z.`)
  if (!day && tagOf(given) !== 'Date') return parseDuration(given, name)
  const time = new Date(given as Date)
  const isNear = Math.abs(time.getTime() - Date.now()) <= LONGEST
  if (isNear && (!day || isRealDay(day))) return time
  throw invalidArgument(`${name} must be a valid time within 100 years of now.`)
}

/** `Date` would take 30 February for a day in March. */
export function isRealDay(day: string): boolean {
  return new Date(day).toJSON()?.startsWith(day) === true
}

const STEADY_ORIGIN = Date.now() - performance.now()

/** Milliseconds on a clock that is never stepped. It begins at the wall clock's time. */
export function steadyNow(): number {
  return Math.floor(STEADY_ORIGIN + performance.now())
}

/** Settles as `work` does, or rejects at the deadline. */
export function byDeadline<T>(
  work: Promise<T>,
  deadline: number,
  late: () => Error,
  inBackground = false,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const ms = deadline - steadyNow()
    const timer = (inBackground ? backgroundTimer : startTimer)(() => reject(late()), ms)
    void work.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}

export type Timer = ReturnType<typeof setTimeout>

const LONGEST_TIMER = 2 ** 31 - 1

/** As `setTimeout`, which runs a wait of over 24.8 days at once. With `Infinity` it never runs. */
export function startTimer(run: () => void, ms: number): Timer {
  if (!(ms > LONGEST_TIMER)) return setTimeout(run, ms)
  // An interval keeps its handle from one round to the next, and `clearTimeout` ends it too.
  let rounds = Math.ceil(ms / LONGEST_TIMER)
  const timer = setInterval(
    () => --rounds || (clearInterval(timer), run()),
    Math.ceil(ms / rounds) || LONGEST_TIMER,
  )
  return timer
}

/** A timer that never keeps the process alive. */
export function backgroundTimer(run: () => void, ms: number): Timer {
  const timer = startTimer(run, ms)
  // A browser's timer is a number.
  if (typeof timer === 'object') timer.unref()
  return timer
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => startTimer(resolve, ms))
}

/** The pauses of background loops, which all end at once when their owner stops. */
export class Naps {
  readonly #wakers = new Set<() => void>()
  #ended = false

  get ended(): boolean {
    return this.#ended
  }

  take(ms: number): Promise<void> {
    if (this.#ended) return Promise.resolve()
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer)
        this.#wakers.delete(wake)
        resolve()
      }
      const timer = startTimer(wake, ms)
      this.#wakers.add(wake)
    })
  }

  /** Cuts short the pauses under way. */
  wake(): void {
    for (const wake of this.#wakers) wake()
  }

  end(): void {
    this.#ended = true
    this.wake()
  }
}

/** A pause that doubles with each failure, with jitter so that many callers spread out. */
export function backoff(failures: number, firstMs: number, longestMs: number): number {
  return Math.min(longestMs, firstMs * 2 ** Math.min(failures, 20)) * (0.5 + Math.random() / 2)
}
