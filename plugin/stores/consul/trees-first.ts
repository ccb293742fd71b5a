import { prefixOf } from '../../base/keys'
import type { StoreWrite } from '../store'

/**
 * Writes with the same outcome, in which the removals of trees come first. Where a transaction
 * deletes a tree that it has already changed, Consul wakes no query below it. If that tree is the
 * root, the server crashes at the next write.
 */
export function treesFirst(writes: readonly StoreWrite[]): StoreWrite[] {
  const isUndoneLater = ({ key }: StoreWrite, at: number): boolean =>
    writes.slice(at + 1).some((later) => isTree(later) && key.startsWith(prefixOf(later.key)))
  const lasting = writes.filter((write, at) => !isUndoneLater(write, at))
  return [...lasting.filter(isTree), ...lasting.filter((write) => !isTree(write))]
}

export function isTree(write: StoreWrite): boolean {
  return write.type === 'removeBelow'
}
