import { type Candidate, type Strategy, weightOf } from './strategy'

/**
 * For `route$.key`, by rendezvous hashing. All callers agree, and a key moves only when its own
 * provider goes, or to a new one.
 */
export class ByKey implements Strategy {
  readonly #seed: number

  constructor(key: string) {
    this.#seed = hash(key, 0x811c9dc5)
  }

  select<T extends Pick<Candidate, 'id' | 'weight'>>(candidates: readonly T[]): T {
    const scoreOf = (each: T): number =>
      -weightOf(each) / Math.log((hash(each.id, this.#seed) + 0.5) / 2 ** 32)
    const scores = candidates.map(scoreOf)
    return candidates[scores.indexOf(scores.reduce((a, b) => Math.max(a, b)))]
  }
}

/** FNV-1a, and a mix so that ids which differ in their last character land far apart. Callers of all versions must agree on it. */
function hash(text: string, seed: number): number {
  let state = seed
  for (let i = 0; i < text.length; i++) state = Math.imul(state ^ text.charCodeAt(i), 0x01000193)
  state = Math.imul(state ^ (state >>> 16), 0x85ebca6b)
  state = Math.imul(state ^ (state >>> 13), 0xc2b2ae35)
  return (state ^ (state >>> 16)) >>> 0
}
