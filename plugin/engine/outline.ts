import { prefixOf } from '../base/keys'
import { steadyNow } from '../base/time'
import type { StoreEntry, StoreSink } from '../stores/store'

/*
 * The outline of `services` says which pins each service has, and not which instances. It is small,
 * and an instance that comes or goes seldom changes it.
 */

/** One service and the pins of one of its listeners. */
export interface Line {
  /** `<service>/<hash of the pins>` */
  name: string
  json: string
}

/** A line outlasts its last instance, so that a restart is no news to the whole fleet. */
const LINGER_MS = 600_000

/** The line for the value of `<service>/<id>`, if that has pins. */
export function lineOf(relativeKey: string, value: unknown): Line | undefined {
  const { pins, model } = (value ?? {}) as { pins?: unknown; model?: unknown }
  const [service, id, deeper] = relativeKey.split('/') as (string | undefined)[]
  if (!Array.isArray(pins) || !id || deeper) return undefined
  const json = JSON.stringify(model === 'observe' ? { pins, model } : { pins })
  return { name: `${service}/${hashOf(json)}`, json }
}

/** FNV-1a, of 64 bits. It is stored, and so must never change. */
function hashOf(text: string): string {
  let hash = 0xcbf29ce484222325n
  for (const char of text)
    hash = BigInt.asUintN(64, (hash ^ BigInt(char.codePointAt(0) as number)) * 0x100000001b3n)
  return hash.toString(16).padStart(16, '0')
}

/** Makes the outline of a branch from the reports on all of it, as a service does for its clients. */
export class Outline {
  readonly #lines = new Map<string, { entry: StoreEntry; missingSince?: number }>()
  /** By key and version. On Consul, every change brings the whole branch again. */
  #known = new Map<string, Line | undefined>()

  constructor(private readonly branch: string) {}

  /** A sink for the branch's entries, which tells `sink` of the lines. */
  between(sink: StoreSink): StoreSink {
    return {
      reset: (entries) => sink.reset(this.#takeAll(entries)),
      set: (entry) => {
        const line = this.#take(this.#lineOf(entry))
        if (line) sink.set(line)
      },
      remove: () => undefined,
      stale: () => sink.stale(),
    }
  }

  #takeAll(entries: readonly StoreEntry[]): StoreEntry[] {
    const now = steadyNow()
    const before = this.#known
    this.#known = new Map()
    for (const line of this.#lines.values()) line.missingSince ??= now
    for (const entry of entries) {
      const id = `${entry.key} ${entry.version}`
      const line = before.has(id) ? before.get(id) : this.#lineOf(entry)
      this.#known.set(id, line)
      this.#take(line)
    }
    for (const [name, { missingSince = now }] of this.#lines)
      if (now - missingSince > LINGER_MS) this.#lines.delete(name)
    return [...this.#lines.values()].map(({ entry }) => entry)
  }

  #take(line: Line | undefined): StoreEntry | undefined {
    if (!line) return undefined
    const entry = { key: prefixOf(this.branch) + line.name, json: line.json, version: 1 }
    this.#lines.set(line.name, { entry })
    return entry
  }

  #lineOf({ key, json }: StoreEntry): Line | undefined {
    try {
      return lineOf(key.slice(prefixOf(this.branch).length), JSON.parse(json))
    } catch {
      // A damaged value announces nothing.
      return undefined
    }
  }
}
