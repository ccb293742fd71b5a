/* History in its plainest form: every state that each key has had. */
import { type Stored, treeOrder, within } from './model'

export interface State {
  /** Counts the calls that changed anything. */
  change: number
  stored: Stored | undefined
}

export interface Undoing {
  restored: number
  removed: number
  left: { key: string; reason: 'unknown' }[]
}

export class Past {
  /** Newest first. */
  readonly #states = new Map<string, State[]>()
  #changes = 0

  constructor(
    private readonly tree: Map<string, Stored>,
    private readonly keep: number,
  ) {}

  /** After each call. */
  observe(): void {
    const change = ++this.#changes
    for (const key of new Set([...this.#states.keys(), ...this.tree.keys()])) {
      const [states, stored] = [this.#states.get(key) ?? [], this.tree.get(key)]
      if (!isSame(states.at(0)?.stored, stored))
        this.#states.set(key, [{ change, stored }, ...states])
    }
  }

  of(key: string): State[] {
    return this.#states.get(key)?.slice(0, this.keep) ?? []
  }

  /** Goes back to just after the change `to`, or else to just before the last. None if there is no change. */
  rollback(branch: string, recurse: boolean | undefined, to?: number): Undoing | undefined {
    const keys = [...this.#states.keys()].filter((key) =>
      recurse ? within(key, branch) : key === branch,
    )
    if (keys.length === 0) return undefined
    const moment = to ?? Math.max(...keys.map((key) => this.of(key)[0].change)) - 1
    const undoing: Undoing = { restored: 0, removed: 0, left: [] }
    for (const key of keys.sort(treeOrder)) {
      const then = this.of(key).find(({ change }) => change <= moment)
      const isForgotten = !then && Number(this.#states.get(key)?.length) > this.keep
      if (isForgotten) undoing.left.push({ key, reason: 'unknown' })
      if (isForgotten || isSame(then?.stored, this.tree.get(key))) continue
      if (then?.stored) this.tree.set(key, then.stored)
      else this.tree.delete(key)
      undoing[then?.stored ? 'restored' : 'removed']++
    }
    return undoing
  }
}

function isSame(a: Stored | undefined, b: Stored | undefined): boolean {
  return JSON.stringify(a) === JSON.stringify(b)
}
