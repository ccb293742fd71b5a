import { type Candidate, type Strategy, weightOf } from './strategy'

/** The providers take turns by their weights, spread evenly: 2 to 1 goes a, b, a. */
export class RoundRobin implements Strategy {
  readonly #credits = new WeakMap<Candidate, number>()

  select<T extends Candidate>(candidates: readonly T[]): T {
    let [richest, most, total] = [candidates[0], -Infinity, 0]
    for (const candidate of candidates) {
      const credit = (this.#credits.get(candidate) ?? 0) + weightOf(candidate)
      this.#credits.set(candidate, credit)
      total += weightOf(candidate)
      if (credit > most) [richest, most] = [candidate, credit]
    }
    this.#credits.set(richest, most - total)
    return richest
  }
}
