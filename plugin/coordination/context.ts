import type { Awaitable } from '../base/awaitable'
import type { Tree } from '../tree/tree'

/** What a registration, a lock or a mirror needs of its registry. */
export interface Context {
  readonly tree: Tree
  /** What must end before the registry closes. None of them rejects. */
  readonly leavers: Set<() => Awaitable<void>>
  /** Tells the user of what works, but could work better. The same text is told once. */
  readonly notify: (text: string) => void
}
