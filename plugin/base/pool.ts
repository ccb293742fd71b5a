import { type Awaitable, isPromise } from './awaitable'
import { type RegistryError, unanswered } from './errors'
import { backgroundTimer, steadyNow } from './time'

interface Waiter {
  bytes: number
  deadline: number
  resolve(hold: Hold): void
  reject(error: Error): void
}

/** About what a waiting call costs, which bounds their number. */
const WAITER_BYTES = 1024
const GRANTS_IN_A_TURN = 256
const LOOK_EVERY_MS = 100
/** When nobody has had room for this long, a holder that has not moved for as long is cut off. */
const STALL_MS = 1000

export function noRoom(): RegistryError {
  return unanswered('The service has no memory to spare for this', false)
}

/** Bytes that one holder has of a pool. */
export class Hold {
  bytes = 0
  movedAt = steadyNow()

  constructor(
    private readonly pool: Pool,
    /** Makes the holder let go. For one that waits on a caller, who may never read. */
    readonly cutOff?: () => void,
  ) {}

  /** Whether there is room or not. */
  resize(bytes: number): this {
    const change = bytes - this.bytes
    if (change < 0 || this.bytes === 0) this.movedAt = steadyNow()
    this.bytes = bytes
    this.pool.account(this, change)
    return this
  }

  /** Gives whether there was room. */
  tryResize(bytes: number): boolean {
    if (bytes > this.bytes && this.pool.used + bytes - this.bytes > this.pool.size) return false
    this.resize(bytes)
    return true
  }

  release(): void {
    if (this.bytes > 0) this.resize(0)
  }

  /** Lets go when `run` has ended, however it ends. */
  during<T>(run: () => Awaitable<T>): Awaitable<T> {
    let result: Awaitable<T> | undefined
    try {
      return (result = run())
    } finally {
      const release = (): void => this.release()
      if (isPromise(result)) result.then(release, release)
      else release()
    }
  }
}

/** Room for so many bytes. Those who wait take turns, so that a burst holds up no lone call. */
export class Pool {
  #used = 0
  /** The waiters that came in one stretch of synchronous code, such as a batch, share a line. */
  readonly #lines = new Set<Waiter[]>()
  #openLine: Waiter[] | undefined
  #waiting = 0
  readonly #cuttable = new Set<Hold>()
  #grantedAt = 0
  #isGranting = false
  #isLooking = false

  constructor(readonly size: number) {}

  get used(): number {
    return this.#used
  }

  /** Whether a newcomer need not wait. */
  hasRoom(bytes = 0): boolean {
    return this.#waiting === 0 && this.#fits(bytes)
  }

  hold(cutOff?: () => void): Hold {
    return new Hold(this, cutOff)
  }

  /** Each waiter goes on in a task of its own, so that it has used its room before the next is judged. */
  take(bytes: number, deadline: number): Awaitable<Hold> {
    if (this.hasRoom(bytes)) return this.hold().resize(bytes)
    if (this.#waiting * WAITER_BYTES > this.size) return Promise.reject(noRoom())
    if (this.#waiting++ === 0) this.#grantedAt = steadyNow()
    if (!this.#openLine) {
      this.#openLine = []
      queueMicrotask(() => (this.#openLine = undefined))
    }
    const line = this.#openLine
    this.#lines.add(line)
    if (!this.#isLooking) this.#lookLater()
    return new Promise((resolve, reject) => {
      line.push({ bytes, deadline, resolve, reject })
      this.#grantSoon()
    })
  }

  /** For holders that cannot wait for room: where it is over, the largest are cut off at once. */
  shed(): void {
    if (this.#used > this.size) this.#cutOff([...this.#cuttable])
  }

  /** For `Hold`. */
  account(hold: Hold, change: number): void {
    this.#used += change
    if (hold.cutOff && hold.bytes > 0) this.#cuttable.add(hold)
    else this.#cuttable.delete(hold)
    if (change < 0) this.#grantSoon()
  }

  #fits(bytes: number): boolean {
    return this.#used === 0 || this.#used + bytes <= this.size
  }

  get #next(): Waiter[] | undefined {
    const [line] = this.#lines
    return line && this.#fits(line[0].bytes) ? line : undefined
  }

  #grantSoon(): void {
    const line = this.#isGranting || this.#waiting === 0 ? undefined : this.#next
    if (!line) return
    this.#isGranting = true
    const likely = Math.max(1, (this.size - this.#used) / line[0].bytes || 1)
    for (let i = Math.min(this.#waiting, GRANTS_IN_A_TURN, likely); i >= 1; i--)
      setImmediate(() => this.#grant())
    setImmediate(() => {
      this.#isGranting = false
      this.#grantSoon()
    })
  }

  #grant(): void {
    const line = this.#next
    if (!line) return
    const waiter = line.shift() as Waiter
    this.#waiting--
    this.#lines.delete(line)
    if (line.length > 0) this.#lines.add(line)
    this.#grantedAt = steadyNow()
    if (waiter.deadline <= this.#grantedAt) waiter.reject(noRoom())
    else waiter.resolve(this.hold().resize(waiter.bytes))
  }

  #lookLater(): void {
    this.#isLooking = this.#waiting > 0
    if (this.#isLooking) backgroundTimer(() => this.#look(), LOOK_EVERY_MS)
  }

  #look(): void {
    const now = steadyNow()
    for (const line of this.#lines) {
      for (const waiter of line.splice(0)) {
        if (waiter.deadline > now) line.push(waiter)
        else {
          this.#waiting--
          waiter.reject(noRoom())
        }
      }
      if (line.length === 0) this.#lines.delete(line)
    }
    if (this.#waiting > 0 && now - this.#grantedAt > STALL_MS) this.#cutOffStalled(now)
    this.#grantSoon()
    this.#lookLater()
  }

  #cutOffStalled(now: number): void {
    const stalled = [...this.#cuttable].filter(({ movedAt }) => now - movedAt > STALL_MS)
    this.#cutOff(stalled)
  }

  /** The largest first, until half is free. That is enough for any waiter. */
  #cutOff(holds: Hold[]): void {
    for (const hold of holds.sort((a, b) => b.bytes - a.bytes)) {
      if (this.#used <= this.size / 2) return
      hold.cutOff?.()
      hold.release()
    }
  }
}
