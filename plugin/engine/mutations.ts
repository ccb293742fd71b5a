import { quote, RegistryError } from '../base/errors'
import type { StoreEntry, StoreWrite } from '../stores/store'
import { type Draft, draftOf, needsEntry, needsTime, toWrite } from './drafts'
import { valueOf } from './entries'

export interface Step {
  write?: StoreWrite
  reply?: unknown
  /** For a reply that holds the new version, which is known only after the commit. */
  replyWith?: (version: number) => unknown
}

/** A change to one key, as a pure function of its live entry. It may run more than once. */
export interface Mutation {
  readonly key: string
  /** False where `applyTo` ignores the entry, so that it need not be read. */
  readonly reads: boolean
  /** Whether it may store a time. */
  readonly isTimed?: boolean
  applyTo(current: StoreEntry | undefined, now: number): Step
}

export function set(draft: Draft): Mutation {
  return {
    key: draft.key,
    reads: needsEntry(draft),
    isTimed: needsTime(draft),
    applyTo: (current, now) => ({ write: toWrite(draft, current, now) }),
  }
}

export function remove({ key, count = false }: { key: string; count?: boolean }): Mutation {
  const write = { type: 'remove', key } as const
  return {
    key,
    reads: count,
    applyTo: (current) => (count ? { write, reply: { count: current ? 1 : 0 } } : { write }),
  }
}

export function cas(draft: Draft & { version: number }): Mutation {
  return {
    key: draft.key,
    reads: true,
    isTimed: needsTime(draft),
    applyTo: (current, now) =>
      (current?.version ?? 0) === draft.version
        ? { write: toWrite(draft, current, now), replyWith: (version) => ({ ok: true, version }) }
        : { reply: { ok: false } },
  }
}

export function sum(key: string, before: unknown, by: number): number {
  if (typeof before !== 'number') {
    throw new RegistryError(
      'invalid_value',
      `The value of ${quote(key)} is not a number. Set it to one first.`,
    )
  }
  if (Math.abs(before + by) <= Number.MAX_SAFE_INTEGER) return before + by
  throw new RegistryError(
    'invalid_value',
    `${quote(key)} would pass 2^53, and lose its last digits. Reset it.`,
  )
}

export interface Increment extends Pick<Draft, 'key' | 'ttl' | 'idle' | '$timestamps'> {
  by: number
}

export function incr(increment: Increment): Mutation {
  const { key, by, ttl, idle } = increment
  return {
    key,
    reads: true,
    isTimed: needsTime(increment),
    applyTo(current, now) {
      const value = sum(key, current ? valueOf(current) : 0, by)
      const draft: Draft = current ? draftOf(current) : { key, json: '', ttl, idle }
      draft.json = JSON.stringify(value)
      draft.keepTtl = true
      draft.$timestamps ??= increment.$timestamps
      return { write: toWrite(draft, current, now), reply: { value } }
    },
  }
}

export function take({ key }: { key: string }): Mutation {
  return {
    key,
    reads: true,
    applyTo: (current) =>
      current
        ? { reply: { value: valueOf(current) }, write: { type: 'remove', key } }
        : { reply: { value: undefined } },
  }
}

export function expire({ key, ttl }: Pick<Draft, 'key' | 'ttl'>): Mutation {
  return {
    key,
    reads: true,
    isTimed: Boolean(ttl),
    applyTo(current, now) {
      if (!current) return { reply: { found: false } }
      // Writing back a value that cannot be decoded would destroy it.
      valueOf(current)
      return { write: toWrite({ ...draftOf(current), ttl }, current, now), reply: { found: true } }
    },
  }
}
