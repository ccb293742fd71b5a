import { type Awaitable, then } from '../base/awaitable'
import type { Store, StoreEntry, StoreWrite } from '../stores/store'
import { untilCommitted } from './contention'
import { atStoreTime, live } from './entries'
import type { Mutation, Step } from './mutations'

type Outcome = PromiseSettledResult<unknown>

export const NO_CHECKS = [] as const
/** Two values of this many characters still fit one commit on every store. */
const FOLDABLE_LENGTH = 32 * 1024

export function mutate(store: Store, mutation: Mutation, deadline: number): Awaitable<unknown> {
  return then(mutateTogether(store, [mutation], deadline), ([outcome]) => {
    if (outcome.status === 'rejected') throw outcome.reason
    return outcome.value
  })
}

/**
 * Applies changes to one key in order, with one read and one commit for them all, so a thousand
 * callers of `incr` cost what one does. Gives the outcomes of the first few, and at least one.
 */
export function mutateTogether(
  store: Store,
  mutations: Mutation[],
  deadline: number,
): Awaitable<Outcome[]> {
  const { key } = mutations[0]
  const reads = mutations.some((mutation) => mutation.reads)
  const isTimed = mutations.some((mutation) => mutation.isTimed)

  function commit(stored: StoreEntry | undefined, now: number): Awaitable<Outcome[] | false> {
    const { steps, writes } = fold(mutations, stored, now)
    const outcomes = (version: number): Outcome[] =>
      steps.map((step) =>
        'status' in step
          ? step
          : { status: 'fulfilled', value: step.replyWith?.(version) ?? step.reply },
      )
    if (writes.length === 0) return outcomes(0)
    const checks = reads ? [{ key, version: stored?.version ?? 0 }] : NO_CHECKS
    return then(
      store.commit({ checks, writes }, deadline),
      (version) => version !== false && outcomes(version),
    )
  }

  return untilCommitted(key, deadline, () =>
    then(reads ? store.read([key], deadline) : [], ({ 0: stored }) =>
      atStoreTime(store, isTimed, deadline, (now) => commit(stored, now)),
    ),
  )
}

function fold(
  mutations: Mutation[],
  stored: StoreEntry | undefined,
  now: number,
): { steps: (Step | PromiseRejectedResult)[]; writes: StoreWrite[] } {
  const steps: (Step | PromiseRejectedResult)[] = []
  let current = live(stored, now)
  let writes: StoreWrite[] = []
  for (const mutation of mutations) {
    let step: Step
    try {
      step = mutation.applyTo(current, now)
    } catch (reason) {
      steps.push({ status: 'rejected', reason })
      continue
    }
    const { write } = step
    const large = write?.type === 'set' && write.json.length > FOLDABLE_LENGTH
    if (large && writes.length > 0) break
    steps.push(step)
    if (!write) continue

    // The state before the last stays in the commit: a, b, a must not keep the version of a.
    const previous = writes.at(-1)
    if (!previous || !isSameState(previous, write)) writes = previous ? [previous, write] : [write]
    // A version that nobody has seen yet, and so no `cas` can name.
    current = write.type === 'set' ? { ...write, version: NaN } : undefined
    if (large || step.replyWith) break
  }
  return { steps, writes }
}

function isSameState(a: StoreWrite, b: StoreWrite): boolean {
  if (a.type !== 'set' || b.type !== 'set') return a.type === b.type
  return a.json === b.json && a.meta === b.meta && a.expiresAt === b.expiresAt
}
