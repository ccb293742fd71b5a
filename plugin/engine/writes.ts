import { type Awaitable, ignore, then } from '../base/awaitable'
import { isAtOrBelow } from '../base/keys'
import type { Store, StoreEntry, StoreWrite } from '../stores/store'
import { untilCommitted } from './contention'
import { type Draft, needsEntry, needsTime, type Replaced, toWrite } from './drafts'
import { atStoreTime, live } from './entries'
import { commitEach, eachKey } from './many'
import { mutate, NO_CHECKS } from './mutate'
import * as mutations from './mutations'
import { type Removal, removalWrites } from './removals'

export interface Transaction {
  checks: { key: string; version: number }[]
  ops: (({ cmd: 'set' } & Draft) | ({ cmd: 'remove' } & Removal))[]
}

function commit(store: Store, write: StoreWrite, deadline: number): Awaitable<undefined> {
  return then(store.commit({ checks: NO_CHECKS, writes: [write] }, deadline), ignore)
}

export function set(store: Store, draft: Draft, deadline: number): Awaitable<unknown> {
  if (needsEntry(draft)) return mutate(store, mutations.set(draft), deadline)
  // Reading the clock costs as much as a lookup.
  if (!needsTime(draft)) return commit(store, toWrite(draft, undefined, 0), deadline)
  return atStoreTime(store, true, deadline, (now) =>
    commit(store, toWrite(draft, undefined, now), deadline),
  )
}

export function setMany(
  store: Store,
  { entries }: { entries: Draft[] },
  deadline: number,
): Awaitable<undefined> {
  const mustRead = entries.some(needsEntry)
  if (mustRead && !store.inMemory) {
    const written = eachKey(entries, (draft) => set(store, draft, deadline))
    return then(written, ignore)
  }
  const keys = mustRead ? entries.map(({ key }) => key) : undefined
  return then(keys ? store.read(keys, deadline) : [], (stored) =>
    atStoreTime(store, entries.some(needsTime), deadline, (now) => {
      const writes = entries.map((draft, i) => toWrite(draft, live(stored[i], now), now))
      return commitEach(store, writes, deadline)
    }),
  )
}

/** Reads first, because a store's checks know nothing of expiry. */
export function txn(
  store: Store,
  { checks, ops }: Transaction,
  deadline: number,
): Awaitable<{ ok: boolean }> {
  const drafts = ops.filter((op) => op.cmd === 'set')
  const keys = [...new Set([...checks, ...drafts.filter(needsEntry)].map(({ key }) => key))]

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
      atStoreTime(store, drafts.some(needsTime), deadline, (now) => attempt(stored, now)),
    ),
  )
}

/** Keeps `state` up to date, so that `keepTtl` sees what the ops before it did. */
function toWrites(
  ops: Transaction['ops'],
  state: Map<string, Replaced | undefined>,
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
