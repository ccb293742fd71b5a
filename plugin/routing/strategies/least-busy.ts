import { RoundRobin } from './round-robin'
import { type Candidate, type Strategy, weightOf } from './strategy'

/**
 * Turns, among those with less than their share of the calls in flight. Always taking the least
 * busy would flood a canary, which is idle because its weight is small.
 */
export class LeastBusy implements Strategy {
  readonly #turns = new RoundRobin()

  select<T extends Candidate>(candidates: readonly T[]): T {
    let [calls, weights] = [1, 0]
    for (const candidate of candidates) {
      calls += candidate.inFlight
      weights += weightOf(candidate)
    }
    return this.#turns.select(
      candidates.filter((each) => each.inFlight < (calls * weightOf(each)) / weights),
    )
  }
}
