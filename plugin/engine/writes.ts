import { type Awaitable, ignore, isPromise, then } from '../base/awaitable'
import { codeOf, messageOf, RegistryError } from '../base/errors'
import { isAtOrBelow } from '../base/keys'
import type { Store, StoreEntry, StoreWrite } from '../stores/store'
import { untilCommitted } from './contention'
import { atStoreTime, type Draft, live, toWrite } from './entries'

import { mutate, NO_CHECKS } from './mutate'
import * as mutations from './mutations'

export interface Removal {
  key: string
  recurse: boolean
}

export interface Transaction {
  checks: { key: string; version: number }[]
  ops: (({ cmd: 'set' } & Draft) | ({ cmd: 'remove' } & Removal))[]
}

function commit(store: Store, writes: StoreWrite[], deadline: number): Awaitable<undefined> {
  return then(store.commit({ checks: NO_CHECKS, writes }, deadline), ignore)
}

function removalWrites({ key, recurse }: Removal): StoreWrite[] {
  const own = { type: 'remove', key } as const
  return recurse ? [own, { type: 'removeBelow', key }] : [own]
}

export function set(store: Store, draft: Draft, deadline: number): Awaitable<unknown> {
  if (draft.keepTtl) return mutate(store, mutations.set(draft), deadline)
  // Reading the clock costs as much as a lookup.
  if (!draft.ttl) return commit(store, [toWrite(draft, undefined, 0)], deadline)
  return atStoreTime(store, true, deadline, (now) =>
    commit(store, [toWrite(draft, undefined, now)], deadline),
  )
}

export function remove(store: Store, removal: Removal, deadline: number): Awaitable<undefined> {
  return commit(store, removalWrites(removal), deadline)
}

export function clear(
  store: Store,
  { key }: { key: string },
  deadline: number,
): Awaitable<undefined> {
  return commit(store, [{ type: 'removeBelow', key }], deadline)
}

export function setMany(
  store: Store,
  { entries }: { entries: Draft[] },
  deadline: number,
): Awaitable<undefined> {
  const hasTtl = entries.some(({ ttl }) => ttl)
  return atStoreTime(store, hasTtl, deadline, (now) => {
    const writes = entries.map((draft) => toWrite(draft, undefined, now))
    return commitEach(store, writes, deadline)
  })
}

export function removeMany(
  store: Store,
  { keys }: { keys: string[] },
  deadline: number,
): Awaitable<undefined> {
  return commitEach(
    store,
    keys.map((key) => ({ type: 'remove', key })),
    deadline,
  )
}

/** One commit for each key. A store groups them as its server likes best. */
function commitEach(store: Store, writes: StoreWrite[], deadline: number): Awaitable<undefined> {
  if (store.inMemory) return commit(store, writes, deadline)
  // Commits may overtake each other, so of several writes to a key only the last is made.
  const lastWrites = new Map<string, StoreWrite>()
  for (const write of writes) lastWrites.set(write.key, write)
  const errors: unknown[] = []
  const pending: Promise<unknown>[] = []
  const fail = (error: unknown): number => errors.push(error)
  for (const write of lastWrites.values()) {
    try {
      const result = store.commit({ checks: [], writes: [write] }, deadline)
      if (isPromise(result)) pending.push(result.catch(fail))
    } catch (error) {
      fail(error)
    }
  }
  return then(pending.length > 0 ? Promise.all(pending) : [], () => {
    if (errors.length > 0) throw summarize(errors, lastWrites.size, 'keys')
    return undefined
  })
}

/** Most codes promise that nothing changed, which is untrue once one write has gone through. */
export function summarize(errors: unknown[], total: number, parts: string): unknown {
  const worst = errors.find((error) => codeOf(error) === 'outcome_unknown') ?? errors[0]
  if (errors.length === total) return worst
  return new RegistryError(
    codeOf(worst) === 'denied' ? 'denied' : 'outcome_unknown',
    `${total - errors.length} of ${total} ${parts} were written. For one of the others: ${messageOf(worst)}`,
  )
}

/** Reads first, because a store's checks know nothing of expiry. */
export function txn(
  store: Store,
  { checks, ops }: Transaction,
  deadline: number,
): Awaitable<{ ok: boolean }> {
  const keepers = ops.filter((op) => op.cmd === 'set' && op.keepTtl)
  const keys = [...new Set([...checks, ...keepers].map(({ key }) => key))]
  const hasTtl = ops.some((op) => op.cmd === 'set' && op.ttl)

  function attempt(
    stored: (StoreEntry | undefined)[],
    now: number,
  ): Awaitable<{ ok: boolean } | false> {
    const state = new Map(keys.map((key, i) => [key, live(stored[i], now)]))
    if (checks.some(({ key, version }) => (state.get(key)?.version ?? 0) !== version))
      return { ok: false }
    if (ops.length === 0) return { ok: true }
    const commit = {
      checks: keys.map((key, i) => ({ key, version: stored[i]?.version ?? 0 })),
      writes: toWrites(ops, state, now),
    }
    return then(store.commit(commit, deadline), (version) => version !== false && { ok: true })
  }

  return untilCommitted(keys[0] ?? '', deadline, () =>
    then(keys.length > 0 ? store.read(keys, deadline) : [], (stored) =>
      atStoreTime(store, hasTtl, deadline, (now) => attempt(stored, now)),
    ),
  )
}

/** Keeps `state` up to date, so that `keepTtl` sees what the ops before it did. */
function toWrites(
  ops: Transaction['ops'],
  state: Map<string, Pick<StoreEntry, 'expiresAt'> | undefined>,
  now: number,
): StoreWrite[] {
  return ops.flatMap((op) => {
    if (op.cmd === 'remove') {
      for (const key of state.keys())
        if (op.recurse ? isAtOrBelow(key, op.key) : key === op.key) state.delete(key)
      return removalWrites(op)
    }
    const write = toWrite(op, state.get(op.key), now)
    state.set(op.key, write)
    return write
  })
}
