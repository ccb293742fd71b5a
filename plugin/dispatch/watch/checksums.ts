import { checksumOf } from '../../backends/wire-change'
import { steadyNow } from '../../base/time'
import type { Watcher } from './watcher'

const SHORTEST_GAP_MS = 10_000
/** A checksum walks the branch, so a large one gets fewer. */
const GAP_PER_KEY_MS = 1

/** Gives a function that now and then gives the checksum of all that a watcher's client should have. */
export function checksumsOf(watcher: Watcher): () => string | undefined {
  let dueAt = steadyNow() + SHORTEST_GAP_MS
  return () => {
    if (watcher.isBehind || watcher.stopped || steadyNow() < dueAt) return undefined
    const versions: number[] = []
    for (const { key, version } of watcher.state()) if (watcher.shows(key)) versions.push(version)
    dueAt = steadyNow() + Math.max(SHORTEST_GAP_MS, GAP_PER_KEY_MS * versions.length)
    return checksumOf(versions)
  }
}
