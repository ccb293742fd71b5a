/*
 * Version 1.1 kept Consul's history in one folder, which no ACL rule for a key covered. This moves it
 * beside the keys. A head moves in one commit, and a value is copied before it is removed. So what
 * is still in the old folder is all that is left to do, and any instance can finish after a crash.
 */
import { allOf, ignore } from '../../base/awaitable'
import { codeOf, messageOf, quote, RegistryError, unanswered } from '../../base/errors'
import { isAtOrBelow, parentOf, ROOT } from '../../base/keys'
import { byDeadline, steadyNow } from '../../base/time'
import { Turns } from '../../base/turns'
import { clockOf } from '../../stores/clock'
import { HIDDEN, isHidden, OLD_HISTORY } from '../../stores/hidden'
import type { Store, StoreCommit, StoreEntry, StoreScan, StoreWrite } from '../../stores/store'
import { untilCommitted } from '../contention'
import { live } from '../entries'
import { amendment, recordWrite, roomOf } from './amendment'
import {
  decodeHead,
  encodeHead,
  headKey,
  idsApart,
  outOfFolder,
  tidyKey,
  valuesKey,
} from './format'
import { lengthOf, withRecord } from './log'
import { type KeyState, timelineOf } from './timeline'

/** One key's history in the old folder. */
interface Leftover {
  /** The hidden keys of its values, as they will be named. */
  values: string[]
  moving?: Promise<void>
  /** Why this instance's token may not move it. */
  denial?: unknown
}

/** A move outlives the call that waits for it. */
const MOVE_MS = 30_000
const MOVES_AT_ONCE = 64

const oldName = (hidden: string): string => OLD_HISTORY + hidden.slice(HIDDEN.length)

/** The store, as if all its history had been moved. */
export function withMigration(store: Store): Store {
  return new Migration(store).store
}

/** Moves all old history in the background, and first that of the keys which a call needs. */
class Migration {
  readonly store: Store
  readonly #leftovers = new Map<string, Leftover>()
  #listing: Promise<void> | undefined
  #isListed = false

  constructor(private readonly inner: Store) {
    const { historyInTree } = inner
    this.store = {
      ...inner,
      historyInTree: historyInTree && {
        narrow: (...removal) => historyInTree.narrow(...removal),
        migrate: (deadline) => this.#run(deadline),
      },
      read: (keys, deadline, asUse) =>
        this.#isDone || !keys.some(ownerOf)
          ? inner.read(keys, deadline, asUse)
          : this.#read(keys, deadline),
      scan: (scan, deadline) =>
        this.#isDone || !isHidden(scan.key)
          ? inner.scan(scan, deadline)
          : this.#scan(scan, deadline),
      commit: (commit, deadline) =>
        this.#leftovers.size === 0
          ? inner.commit(commit, deadline)
          : this.#commit(commit, deadline),
    }
  }

  #run(deadline: number): Promise<void> {
    return (this.#listing ??= this.#list(deadline).finally(() => (this.#listing = undefined)))
  }

  get #isDone(): boolean {
    return this.#isListed && this.#leftovers.size === 0
  }

  async #list(deadline: number): Promise<void> {
    let found: StoreEntry[] = []
    try {
      found = await this.inner.scan({ key: OLD_HISTORY, keysOnly: true }, deadline)
    } catch (error) {
      // A token for one branch cannot see the folder, and so has recorded nothing there.
      if (codeOf(error) !== 'denied') throw error
    }
    const listed = new Map<string, Leftover>()
    for (const { key: old } of found) {
      const hidden = HIDDEN + old.slice(OLD_HISTORY.length)
      const key = ownerOf(hidden)
      if (isAtOrBelow(hidden, tidyKey(ROOT)))
        void this.#write({ type: 'remove', key: old }).catch(ignore)
      if (key === undefined) continue
      if (!listed.has(key)) listed.set(key, { values: [] })
      if (hidden !== headKey(key)) listed.get(key)?.values.push(hidden)
    }
    for (const [key, leftover] of listed)
      if (!this.#leftovers.get(key)?.moving) this.#leftovers.set(key, leftover)
    this.#isListed = true
    this.#moveEach([...listed.keys()]).catch(ignore)
  }

  async #read(names: readonly string[], deadline: number): Promise<(StoreEntry | undefined)[]> {
    await this.#await(() => names.flatMap((name) => ownerOf(name) ?? []), deadline)
    const stuck = names.filter((name) => this.#leftovers.has(ownerOf(name) as string))
    // The old place first, since another instance may move them meanwhile.
    const olds = stuck.length > 0 ? await this.inner.read(stuck.map(oldName), deadline) : []
    const found = await this.inner.read(names, deadline)
    return found.map((entry, i) => entry ?? olds[stuck.indexOf(names[i])])
  }

  async #scan(scan: StoreScan, deadline: number): Promise<StoreEntry[]> {
    const isWanted = (key: string): boolean =>
      isAtOrBelow(headKey(key), scan.key) || isAtOrBelow(valuesKey(key), scan.key)
    const wanted = (): string[] => [...this.#leftovers.keys()].filter(isWanted)
    await this.#await(wanted, deadline)
    const stuck = wanted().map(headKey)
    const found = await this.inner.scan(scan, deadline)
    const known = new Set(found.map(({ key }) => key))
    const heads = stuck.filter((name) => isAtOrBelow(name, scan.key) && !known.has(name))
    const olds = heads.length > 0 ? await this.inner.read(heads.map(oldName), deadline) : []
    return found.concat(olds.flatMap((old, i) => (old ? { ...old, key: heads[i] } : [])))
  }

  /** A change to a history that could not be moved would leave its old form behind. */
  async #commit(commit: StoreCommit, deadline: number): Promise<number | false> {
    for (const write of commit.writes) {
      const key = ownerOf(write.key) as string
      const denial = this.#leftovers.get(key)?.denial
      if (!denial) continue
      throw new RegistryError(
        'denied',
        `The history of ${quote(key)} must first be moved out of ".history/", by a token that may ` +
          `write there and to the key. ${messageOf(denial)}`,
      )
    }
    return this.inner.commit(commit, deadline)
  }

  async #await(keys: () => string[], deadline: number): Promise<void> {
    const late = (): Error => unanswered('The history is still being moved to its new place', false)
    if (!this.#isListed) await this.#run(deadline)
    await byDeadline(this.#moveEach(keys()), deadline, late)
  }

  /** After a failure it begins no more. */
  async #moveEach(keys: string[]): Promise<void> {
    const turns = new Turns(MOVES_AT_ONCE)
    let hasFailed = false
    const move = async (key: string): Promise<void> => {
      const leftover = this.#leftovers.get(key)
      if (!leftover || hasFailed) return
      try {
        await (leftover.moving ??= this.#move(key, leftover))
        this.#leftovers.delete(key)
      } catch (error) {
        leftover.moving = undefined
        if (codeOf(error) === 'denied') return void (leftover.denial = error)
        hasFailed = true
        throw unanswered(
          `The history could not be moved (${messageOf(error).split('. ')[0]})`,
          false,
        )
      }
    }
    await allOf(keys.map((key) => turns.run(() => move(key))))
  }

  async #move(key: string, { values }: Leftover): Promise<void> {
    const { inner } = this
    const [name, deadline] = [headKey(key), steadyNow() + MOVE_MS]
    await untilCommitted(key, deadline, async () => {
      const [old, head, entry] = await inner.read([oldName(name), name, key], deadline)
      if (!old) return true
      await clockOf(inner).ready(deadline)
      const now = clockOf(inner).now()
      const state = { key, version: entry?.version ?? 0, entry: live(entry, now), now }
      const checks = [
        { key: oldName(name), version: old.version },
        { key: name, version: head?.version ?? 0 },
      ]
      const present = {
        ...state,
        headVersion: checks[1].version,
        head: head && decodeHead(key, head),
      }
      const writes = [...joined(present, old), { type: 'remove', key: oldName(name) } as const]
      return (await inner.commit({ checks, writes }, deadline)) !== false
    })
    if (values.length === 0) return
    const [head] = await inner.read([name], deadline)
    const named = idsApart(head && decodeHead(key, head))
    for (const value of values) {
      const [old] = await inner.read([oldName(value)], steadyNow() + MOVE_MS)
      if (!old) continue
      const isNamed = named.has(value.slice(value.lastIndexOf('/') + 1))
      if (isNamed && old.damage === undefined)
        await this.#write({ type: 'set', key: value, json: old.json, meta: old.meta })
      await this.#write({ type: 'remove', key: oldName(value) })
    }
  }

  async #write(write: StoreWrite): Promise<void> {
    await this.inner.commit({ checks: [], writes: [write] }, steadyNow() + MOVE_MS)
  }
}

/** The key whose history a hidden key is part of. */
function ownerOf(hidden: string): string | undefined {
  if (!isHidden(hidden)) return undefined
  if (hidden.startsWith(`${headKey('')}/`)) return outOfFolder(hidden)
  return hidden.startsWith(`${valuesKey('')}/`) ? parentOf(outOfFolder(hidden)) : undefined
}

/** A token that cannot see the old folder may have begun a second history of the key. */
function joined(state: KeyState, old: StoreEntry): StoreWrite[] {
  const { key, head } = state
  if (!head) return [{ type: 'set', key: headKey(key), json: old.json }]
  const before = decodeHead(key, old)
  const rows = before ? timelineOf({ ...state, head: before }).rows : []
  if (rows.length === 0) return []
  const { log } = head
  const isNewer = rows[0].at > (head.rows.at(0)?.at ?? 0)
  const cut = before?.cut ?? head.cut
  if (isNewer || !log) {
    const all = isNewer ? [...rows, ...head.rows] : [...head.rows, ...rows]
    return amendment(state, { ...head, rows: all, cut }).writes
  }
  const fitting = rows.slice(0, Math.max(0, roomOf(head) - head.rows.length - lengthOf(log)))
  if (fitting.length === 0) return []
  const number = log.first - 1
  const longer = {
    ...head,
    log: withRecord(log, number, fitting),
    cut: fitting.length < rows.length || cut,
  }
  return [
    recordWrite(key, number, fitting),
    { type: 'set', key: headKey(key), json: encodeHead(longer) },
  ]
}
