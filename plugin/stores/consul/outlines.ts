import { prefixOf } from '../../base/keys'
import type { Outlines, StoreEntry, StoreSink } from '../store'
import { type Names, OUTLINE_FOLDER, type Pair } from './format'
import { type WatchParts, Watches } from './watches'
import type { Writer } from './writer'

/**
 * A line of an outline is the Consul key `<branch>/.outline/<line>/`. With a slash at its end it is
 * no key of the registry, so it meets no user's key, and no version lists it.
 */
export function consulOutlines(parts: WatchParts, writer: Writer): Outlines & { close(): void } {
  const { names } = parts
  const below = new Watches(parts, { startOf: prefixOf, decode: (pairs) => names.decodeAll(pairs) })
  const lines = new Watches(parts, { startOf: prefixOf, decode: (pairs) => linesIn(names, pairs) })
  return {
    watch(key, scope, sink, deadline) {
      if (scope === 'below') return below.add(key, sink, deadline)
      const folder = prefixOf(key) + OUTLINE_FOLDER
      const outOfFolder = (entry: StoreEntry): StoreEntry => ({
        ...entry,
        key: key + entry.key.slice(folder.length),
      })
      const relay: StoreSink = {
        reset: (entries) => sink.reset(entries.map(outOfFolder)),
        set: (entry) => sink.set(outOfFolder(entry)),
        remove: (removed) => sink.remove(key + removed.slice(folder.length)),
        stale: () => sink.stale(),
      }
      return lines.add(folder, relay, deadline)
    },
    async write(branch, line, json, deadline) {
      const key = `${prefixOf(branch)}${OUTLINE_FOLDER}/${line}/`
      const write = json
        ? ({ type: 'set', key, json } as const)
        : ({ type: 'remove', key } as const)
      await writer.commit({ checks: [], writes: [write] }, deadline)
    },
    close() {
      below.close()
      lines.close()
    },
  }
}

function linesIn(names: Names, pairs: Pair[]): StoreEntry[] {
  const hidden = pairs.filter(({ Key }) => Key.endsWith('/'))
  return names.decodeAll(hidden.map((pair) => ({ ...pair, Key: pair.Key.slice(0, -1) })))
}
