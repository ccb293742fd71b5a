import { describe, invalidArgument } from '../../base/errors'
import type { Rule } from '../../base/option-rules'
import type { Message } from '../../doors/seneca/types'
import { LeastBusy } from './least-busy'
import { Random } from './random'
import { RoundRobin } from './round-robin'
import type { Candidate, Strategy } from './strategy'

const BUILT_IN = { 'least-busy': LeastBusy, 'round-robin': RoundRobin, random: Random }

/** A built-in's name, or a function that gives one of the providers. */
export type StrategyOption =
  | 'least-busy'
  | 'round-robin'
  | 'random'
  | ((providers: Candidate[], message: Message) => Candidate)

export const STRATEGY: Rule = [
  `a function, or one of ${Object.keys(BUILT_IN).join(', ')}`,
  (given) =>
    typeof given === 'function' || (typeof given === 'string' && Object.hasOwn(BUILT_IN, given)),
]

export function makeStrategy(option: StrategyOption = 'least-busy'): Strategy {
  if (typeof option === 'string') return new BUILT_IN[option]()
  return {
    select<T extends Candidate>(candidates: readonly T[], message: Message): T {
      const chosen = option([...candidates], message) as T
      if (candidates.includes(chosen)) return chosen
      const got = describe(chosen)
      throw invalidArgument(`The option "strategy" must give one of its providers; got ${got}.`)
    },
  }
}
