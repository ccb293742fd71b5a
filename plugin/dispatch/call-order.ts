import { type Awaitable, type Deferred, deferred, isPromise } from '../base/awaitable'
import { unanswered } from '../base/errors'
import { forEachAncestor, isAtOrBelow } from '../base/keys'
import type { Backend } from '../backends/backend'
import { steadyNow } from '../base/time'
import type { Call, Footprint } from '../commands/command'

type Rider = Call & { reply: Deferred<unknown> }

/** A write that has not finished. */
interface Turn {
  readonly serial: number
  /** Never rejects. */
  readonly done: Promise<void>
  /** While a write to one key waits, later writes to that key ride along with it. */
  riders?: Rider[]
}

/** Bounds the work of one trip, and of each repeat after a conflict. */
const RIDERS_PER_TRIP = 1000

/**
 * Makes one instance's calls on a key take effect in the order issued, awaited or not: a call waits
 * for the unfinished writes that it overlaps. Those have earlier deadlines, so the wait is bounded.
 */
export class CallOrder {
  readonly #keyTurns = new Map<string, Turn>()
  readonly #branchTurns = new Map<string, Turn>()
  #serial = 0

  constructor(private readonly backend: Backend) {}

  run(call: Call): Awaitable<unknown> {
    const { command, args } = call
    let result: Awaitable<unknown>
    if (this.#isClear(call)) result = this.backend.run(call)
    else {
      const footprint = command.keys.touches(args)
      const earlier = this.#overlapping(footprint)
      if (earlier.length === 0) result = this.backend.run(call)
      else if (command.mutation && typeof footprint === 'string') return this.#ride(call, earlier)
      else result = after(earlier).then(() => this.#runLate(call))
    }
    if (command.writes && isPromise(result)) this.#hold(command.keys.touches(args), result)
    return result
  }

  /** The usual cases, told apart without a search. */
  #isClear({ command, args }: Call): boolean {
    if (this.#branchTurns.size > 0) return false
    if (this.#keyTurns.size === 0) return true
    const footprint = command.keys.touches(args)
    return typeof footprint === 'string' && !this.#keyTurns.has(footprint)
  }

  #overlapping(footprint: Footprint): Turn[] {
    const turns: Turn[] = []
    const add = (turn: Turn | undefined): unknown => turn && turns.push(turn)
    const addKey = (key: string): void => {
      add(this.#keyTurns.get(key))
      forEachAncestor(this.#branchTurns, key, add)
    }
    if (typeof footprint === 'string') addKey(footprint)
    else {
      footprint.keys.forEach(addKey)
      for (const branch of footprint.branches) {
        addKey(branch)
        for (const held of [this.#keyTurns, this.#branchTurns]) {
          held.forEach((turn, key) => isAtOrBelow(key, branch) && add(turn))
        }
      }
    }
    return turns
  }

  #hold(footprint: Footprint, work: Promise<unknown>): Turn {
    const release = (): void => this.#eachPlace(footprint, turn, leave)
    const turn: Turn = {
      serial: ++this.#serial,
      done: work.then(release, release),
      riders: undefined,
    }
    this.#eachPlace(footprint, turn, occupy)
    return turn
  }

  #eachPlace(footprint: Footprint, turn: Turn, visit: typeof occupy): void {
    if (typeof footprint === 'string') return visit(this.#keyTurns, footprint, turn)
    for (const key of footprint.keys) visit(this.#keyTurns, key, turn)
    for (const key of footprint.branches) visit(this.#branchTurns, key, turn)
  }

  #ride(call: Call, earlier: Turn[]): Promise<unknown> {
    const rider = { ...call, reply: deferred<unknown>() }
    const newest = earlier.reduce((a, b) => (a.serial > b.serial ? a : b))
    if (newest.riders) newest.riders.push(rider)
    else {
      const riders = [rider]
      const work = after(earlier).then(() => {
        turn.riders = undefined
        return this.#runRiders(riders)
      })
      const turn = this.#hold(call.command.keys.touches(call.args), work)
      turn.riders = riders
    }
    return rider.reply.promise
  }

  #runLate(call: Call): Awaitable<unknown> {
    if (call.deadline <= steadyNow()) throw tooLate()
    return this.backend.run(call)
  }

  async #runRiders(riders: Rider[]): Promise<void> {
    for (let next = 0; next < riders.length;) {
      if (riders[next].deadline <= steadyNow()) {
        riders[next++].reply.reject(tooLate())
        continue
      }
      const trip = riders.slice(next, next + RIDERS_PER_TRIP)
      try {
        for (const outcome of await this.backend.runTogether(trip)) {
          const { reply } = riders[next++]
          if (outcome.status === 'fulfilled') reply.resolve(outcome.value)
          else reply.reject(outcome.reason)
        }
      } catch (error) {
        for (const { reply } of trip) reply.reject(error)
        next += trip.length
      }
    }
  }
}

function occupy(turns: Map<string, Turn>, key: string, turn: Turn): void {
  turns.set(key, turn)
}

function leave(turns: Map<string, Turn>, key: string, turn: Turn): void {
  if (turns.get(key) === turn) turns.delete(key)
}

function after(turns: Turn[]): Promise<unknown> {
  return turns.length === 1
    ? turns[0].done
    : Promise.all([...new Set(turns)].map((turn) => turn.done))
}

function tooLate(): Error {
  return unanswered('An earlier write to the same key took until the deadline', false)
}
