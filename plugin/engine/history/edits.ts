import { prefixOf } from '../../base/keys'
import type { StoreWrite } from '../../stores/store'
import type { Edit } from './amendment'
import type { Terms } from './format'
import type { Stamp } from './types'

/** One write, and the call that made it. */
export interface Step {
  write: StoreWrite
  stamp: Stamp
}

/** What a commit does to each key that has a history. */
export class Edits {
  /** The branches that it empties. */
  readonly branches: string[] = []
  readonly #removals: [prefix: string, edit: Edit][] = []
  readonly #named = new Map<string, Edit[]>()

  constructor(
    readonly steps: readonly Step[],
    readonly termsOf: (key: string) => Terms | undefined,
  ) {
    for (const { write, stamp } of steps) {
      const edit = { stamp, content: write.type === 'set' ? write : undefined }
      if (write.type === 'removeBelow') this.#removeBelow(write.key, edit)
      else if (this.#named.has(write.key)) this.#named.get(write.key)?.push(edit)
      else if (termsOf(write.key)) this.#named.set(write.key, [...this.of(write.key), edit])
    }
  }

  /** The keys that it names. */
  get keys(): string[] {
    return [...this.#named.keys()]
  }

  /** Whether it removes this key only as part of a branch. */
  sweepsAway(key: string): boolean {
    return !this.#named.has(key) && this.of(key).length > 0 && this.termsOf(key) !== undefined
  }

  /** In order. */
  of(key: string): Edit[] {
    return (
      this.#named.get(key) ??
      this.#removals.filter(([prefix]) => key.startsWith(prefix)).map(([, edit]) => edit)
    )
  }

  #removeBelow(branch: string, edit: Edit): void {
    const prefix = prefixOf(branch)
    this.branches.push(branch)
    this.#removals.push([prefix, edit])
    for (const [key, edits] of this.#named) if (key.startsWith(prefix)) edits.push(edit)
  }
}
