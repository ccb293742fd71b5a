import { steadyNow } from '../../base/time'

/** The parts of a request that make it wait for a change. */
export interface Wait {
  query: { index: number; wait: string }
  /** The wait that was asked for. */
  holdMs: number
}

/** A request that ends sooner was refused, and not cut. */
const SHORTEST_CUT_MS = 250
/** A gateway's limit may be raised, and trying costs only two reads. */
const REMEMBER_MS = 3_600_000

/** How long a blocking query may wait. A gateway can allow less than Consul does. */
export class Holds {
  #longest = Infinity
  #learnedAt = -Infinity
  #lastCut = { at: -Infinity, age: 0 }

  after(index: number, wantedMs: number): Wait {
    if (steadyNow() - this.#learnedAt > REMEMBER_MS) this.#longest = Infinity
    const holdMs = Math.min(wantedMs, this.#longest)
    return { query: { index, wait: `${holdMs}ms` }, holdMs }
  }

  /** An agent that restarts cuts queries too. Only a gateway cuts the next one at the same age. */
  noteCut(began: number, holdMs: number): void {
    const [now, last] = [steadyNow(), this.#lastCut]
    const age = now - began
    if (age < SHORTEST_CUT_MS || began < last.at) return
    this.#lastCut = { at: now, age }
    if (Math.abs(age - last.age) > age / 4) return
    this.#longest = Math.min(this.#longest, Math.ceil(0.7 * Math.min(age, holdMs)))
    this.#learnedAt = now
  }
}
