/* The commands that must understand a value before they change it, as the caller's side runs them. */
import type { Awaitable } from '../base/awaitable'
import { untilCommitted } from './contention'
import type { Rollback, RollbackResult } from './history/types'
import { type Increment, sum } from './mutations'
import type { Info } from './replies'
import type { Transaction } from './writes'

type Outcome = PromiseSettledResult<unknown>

/** A tree behind a codec or schemas. Keys are full keys. */
export interface CodedTree {
  /** Whether there is a codec. */
  readonly encodes: boolean
  /** Whether the codec hides even numbers and text. */
  readonly encrypts: boolean
  readonly hasSchemas: boolean
  hasSchema(key: string): boolean
  /** The key's entry, with its value as it is stored. It does not count as a read. */
  peek(key: string, deadline: number): Promise<Info>
  decode(key: string, stored: unknown): unknown
  /** The JSON to store. */
  encode(key: string, value: unknown): string
  /** Throws if a schema refuses the value. */
  judge(key: string, value: unknown, deadline: number): Awaitable<void>
  /** False if a check failed. */
  commit(transaction: Transaction, deadline: number): Promise<boolean>
  /** Its values are as they are stored. */
  rollback(wish: Rollback, deadline: number): Promise<RollbackResult>
}

/** Decodes first: a value that this instance cannot read must not be lost to it. */
export function take(
  tree: CodedTree,
  [{ key }]: { key: string }[],
  deadline: number,
): Promise<Outcome[]> {
  const taking = untilCommitted(key, deadline, async () => {
    const { found, version, value } = await tree.peek(key, deadline)
    if (!found) return { value }
    tree.decode(key, value)
    const op = { cmd: 'remove', key, recurse: false } as const
    return (await tree.commit({ checks: [{ key, version }], ops: [op] }, deadline)) && { value }
  })
  return Promise.allSettled([taking])
}

/** All with one read and one write. */
export function incr(
  tree: CodedTree,
  increments: Increment[],
  deadline: number,
): Awaitable<Outcome[]> {
  const { key } = increments[0]
  return untilCommitted(key, deadline, async () => {
    const stored = await tree.peek(key, deadline)
    // A key that counts no reads must not get a store's default now.
    const { found, version, meta, priority, reads = found ? 0 : undefined } = stored
    let value = found ? tree.decode(key, stored.value) : 0
    let creator: Increment | undefined
    const outcomes: Outcome[] = []
    for (const increment of increments) {
      try {
        const next = sum(key, value, increment.by)
        await tree.judge(key, next, deadline)
        creator ??= increment
        outcomes.push({ status: 'fulfilled', value: { value: (value = next) } })
      } catch (reason) {
        outcomes.push({ status: 'rejected', reason })
      }
    }
    if (!creator) return outcomes
    const kept = { meta: meta && JSON.stringify(meta), keepTtl: true, priority, reads }
    const json = tree.encode(key, value)
    const { ttl, idle, $timestamps = stored.createdAt ? true : undefined } = creator
    const op = { cmd: 'set', key, json, ttl, idle, $timestamps, ...kept } as const
    return (await tree.commit({ checks: [{ key, version }], ops: [op] }, deadline)) && outcomes
  })
}

/** A value from before a schema came, or changed, may fail it. */
export function rollback(
  tree: CodedTree,
  [wish]: Rollback[],
  deadline: number,
): Promise<Outcome[]> {
  async function judgeAndRun(): Promise<RollbackResult> {
    const plan = await tree.rollback({ ...wish, dryRun: true, values: true }, deadline)
    for (const { key, value } of plan.entries ?? [])
      if (value !== undefined && tree.hasSchema(key))
        await tree.judge(key, tree.decode(key, value), deadline)
    return tree.rollback(wish.to === undefined ? { ...wish, change: plan.change } : wish, deadline)
  }
  return Promise.allSettled([judgeAndRun()])
}
