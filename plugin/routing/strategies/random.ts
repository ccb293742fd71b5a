import { type Candidate, type Strategy, weightOf } from './strategy'

/** By chance, in proportion to the weights. */
export class Random implements Strategy {
  select<T extends Candidate>(candidates: readonly T[]): T {
    let left = Math.random() * candidates.reduce((sum, each) => sum + weightOf(each), 0)
    return candidates.find((each) => (left -= weightOf(each)) < 0) ?? candidates[0]
  }
}
