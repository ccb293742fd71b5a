import { clockAt } from '../dispatch/places'
import type { Clock } from '../stores/clock'
import { Tree } from './tree'

/** The clock that judges a key's expiry. It is no method of `Tree`, which keeps it out of the browser's core. */
export function clockFor(tree: Tree, key: unknown): Clock | undefined {
  return clockAt(Tree.dispatcherOf(tree), key)
}
