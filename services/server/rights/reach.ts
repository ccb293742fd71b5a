import { type Call, type Footprint, prefixOf, ROOT } from '../../../plugin/internal'

/** The keys of a call, as its caller names them. A right to a key covers its branch, so one list does. */
export interface Reach {
  /** All that it touches. */
  reads: string[]
  writes: string[]
  /** Whether any of them stands for a whole branch. */
  recurse: boolean
}

export function reachOf({ command, args }: Call, namespace: string): Reach {
  // Counters are of the whole tree.
  if (command.resetsCounters)
    return { reads: [ROOT], writes: command.resetsCounters(args) ? [ROOT] : [], recurse: false }
  const start = prefixOf(namespace).length
  const keysOf = (footprint: Footprint): string[] =>
    (typeof footprint === 'string' ? [footprint] : [...footprint.keys, ...footprint.branches]).map(
      (key) => key.slice(start),
    )
  const touched = command.keys.touches(args)
  const reads = keysOf(touched)
  const { changes } = command.keys
  return {
    reads,
    writes:
      !command.writes || command.isDryRun?.(args) ? [] : changes ? keysOf(changes(args)) : reads,
    recurse: typeof touched !== 'string' && touched.branches.length > 0,
  }
}
