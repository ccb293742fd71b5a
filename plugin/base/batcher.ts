import { closedError, toRegistryError, unanswered } from './errors'
import { nextTurn } from './next-turn'
import { backgroundTimer, steadyNow, type Timer } from './time'

/** How much of a batch one job takes. */
export interface Load {
  count: number
  bytes: number
  /** Must travel in the same batch as the job added before it. */
  glued?: boolean
}

export interface Job<Input, Output> {
  readonly input: Input
  readonly load: Load
  readonly deadline: number
  /** The sender keeps this true while the server may have the job: it picks a timeout's code. */
  sent: boolean
  /** A settled job has had its answer, and must not be sent any more. */
  readonly settled: boolean
  resolve(output: Output): void
  reject(error: unknown): void
}

export interface BatchPlan<Input, Output> {
  /** For messages, such as `Consul at 127.0.0.1:8500`. */
  server: string
  writes: boolean
  /** Batches in flight at one time. While all lanes are busy, the next batch grows. */
  lanes: number
  /** True where each batch waits for a disk, so that one large batch beats two that overlap. */
  syncs?: boolean
  maxCount: number
  maxBytes: number
  /** Settles each job. If it throws, the jobs that it left get that error. */
  send(jobs: Job<Input, Output>[]): Promise<void>
}

/**
 * Callers that all wait on one batch leave the server idle while they work, and then wait while it
 * does. From this many, half go a turn later, so that both sides have work.
 */
const STAGGER_FROM = 32
const STUCK_MS = 200

class Waiter<Input, Output> implements Job<Input, Output> {
  sent = false
  settled = false

  constructor(
    readonly input: Input,
    readonly load: Load,
    readonly deadline: number,
    private readonly onResolve: (output: Output) => void,
    private readonly onReject: (error: unknown) => void,
  ) {}

  resolve(output: Output): void {
    this.settled = true
    this.onResolve(output)
  }

  reject(error: unknown): void {
    this.settled = true
    this.onReject(error)
  }
}

export function latestDeadline(jobs: readonly { deadline: number }[]): number {
  return jobs.reduce((latest, job) => Math.max(latest, job.deadline), 0)
}

export function markSent(jobs: readonly { sent: boolean }[], sent: boolean): void {
  for (const job of jobs) job.sent = sent
}

/** Sends the jobs of one turn of the event loop together, and holds each to its own deadline. */
export class Batcher<Input, Output> {
  #queue: Job<Input, Output>[] = []
  readonly #inFlight = new Set<Job<Input, Output>[]>()
  #flushScheduled = false
  /** When a batch last took one of the lanes. */
  #movedAt = 0
  #timer: Timer | undefined
  #timerAt = Infinity
  #closed = false

  constructor(private readonly plan: BatchPlan<Input, Output>) {}

  add(input: Input, load: Load, deadline: number): Promise<Output> {
    if (this.#closed) return Promise.reject(closedError())
    if (deadline < this.#timerAt) this.#arm(deadline)
    this.#scheduleFlush()
    return new Promise((resolve, reject) => {
      this.#queue.push(new Waiter(input, load, deadline, resolve, reject))
    })
  }

  get idle(): boolean {
    return this.#queue.length === 0 && this.#inFlight.size === 0
  }

  close(): void {
    this.#closed = true
    this.#expire(Infinity)
    clearTimeout(this.#timer)
  }

  get #mayOverlap(): boolean {
    return this.plan.lanes > 1 && !this.plan.syncs
  }

  #scheduleFlush(): void {
    if (this.#flushScheduled) return
    this.#flushScheduled = true
    // Not a microtask: Seneca and sockets deliver the calls of one turn in many callbacks.
    nextTurn(() => this.#flush())
  }

  #flush(): void {
    this.#flushScheduled = false
    const queue = this.#queue
    const staggers = this.#inFlight.size === 0 && this.#mayOverlap && queue.length >= STAGGER_FROM
    const { maxBytes } = this.plan
    const lanes = staggers ? 1 : this.plan.lanes
    const maxCount = Math.min(this.plan.maxCount, staggers ? queue.length >> 1 : Infinity)
    let start = 0
    while (start < queue.length && this.#inFlight.size < lanes) {
      let end = start
      for (let count = 0, bytes = 0; end < queue.length; end++) {
        const { load } = queue[end]
        count += load.count
        bytes += load.bytes
        if (end > start && !load.glued && (count > maxCount || bytes > maxBytes)) break
      }
      this.#movedAt = steadyNow()
      void this.#send(queue.slice(start, end))
      start = end
    }
    if (start > 0) this.#queue = queue.slice(start)
    if (staggers) this.#scheduleFlush()
    else if (start < queue.length) this.#overtake()
  }

  /** Batches that hang must not hold up a job, such as a renewal, that has less time than they. */
  #overtake(): void {
    const { lanes } = this.plan
    if (lanes === 1 || this.#inFlight.size >= 2 * lanes) return
    if (steadyNow() - this.#movedAt < STUCK_MS) return
    const firstFree = Math.min(...[...this.#inFlight].slice(0, lanes).map(latestDeadline))
    const queue = this.#queue
    const at = queue.findIndex(
      (job, i) => job.deadline < firstFree && !job.load.glued && !queue[i + 1]?.load.glued,
    )
    if (at < 0) return
    void this.#send(queue.splice(at, 1))
    this.#scheduleFlush()
  }

  async #send(jobs: Job<Input, Output>[]): Promise<void> {
    this.#inFlight.add(jobs)
    try {
      await this.plan.send(jobs)
    } catch (error) {
      for (const job of jobs) {
        if (!job.settled) job.reject(toRegistryError(error, this.plan.writes && job.sent))
      }
    }
    this.#inFlight.delete(jobs)
    if (this.#queue.length > 0) this.#scheduleFlush()
  }

  #arm(at: number): void {
    clearTimeout(this.#timer)
    this.#timerAt = at
    this.#timer = backgroundTimer(() => this.#expire(steadyNow()), Math.max(0, at - steadyNow()))
  }

  #expire(now: number): void {
    const { server, writes } = this.plan
    let next = Infinity
    for (const jobs of [this.#queue, ...this.#inFlight]) {
      for (const job of jobs) {
        if (job.settled) continue
        if (job.deadline > now) next = Math.min(next, job.deadline)
        else job.reject(unanswered(`${server} did not answer in time`, writes && job.sent))
      }
    }
    this.#queue = this.#queue.filter((job) => !job.settled)
    this.#timerAt = Infinity
    if (next < Infinity) this.#arm(next)
  }
}
