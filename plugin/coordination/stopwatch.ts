import type { Clock } from '../stores/clock'

/** A wall clock that has gained more than this on the steady one was stepped, or the machine slept. */
const JUMP_MS = 100

/** Milliseconds since the machine started, with its sleep. A browser cannot tell. */
function uptime(): number | undefined {
  const seconds = globalThis.process?.getBuiltinModule?.('node:os').uptime()
  return seconds && seconds * 1000
}

/** The time that has passed for a store since a write was sent, and never less. */
export class Stopwatch {
  /** By `performance.now()`. */
  readonly startedAt = performance.now()
  readonly #wall = Date.now()
  readonly #uptime = uptime()
  readonly #storeTime: number

  /** `clock` is the store's, if it is this machine's: a step of it then expires keys. */
  constructor(private readonly clock: Clock | undefined) {
    this.#storeTime = clock?.now() ?? 0
  }

  get elapsed(): number {
    const steady = performance.now() - this.startedAt
    const elapsed = Math.max(steady, (this.clock?.now() ?? 0) - this.#storeTime)
    const wall = Date.now() - this.#wall
    if (wall - steady < JUMP_MS) return elapsed
    // The steady clock stands still while a machine sleeps. Only the uptime tells that from a step.
    return Math.max(elapsed, this.#uptime ? (uptime() as number) - this.#uptime : wall)
  }
}
