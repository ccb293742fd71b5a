import { ignore } from '../base/awaitable'
import type { Budget } from '../base/budget'
import { steadyNow } from '../base/time'
import type { Call, Footprint } from '../commands/command'
import type { Step } from '../engine/history/edits'
import { Ledger } from '../engine/history/ledger'
import type { Policy } from '../engine/history/policy'
import { forgetNow } from '../engine/history/purge'
import { Recorder } from '../engine/history/recorder'
import { recording } from '../engine/history/recording'
import { Tidier } from '../engine/history/tidier'
import { mutateTogether } from '../engine/mutate'
import type { Mutation } from '../engine/mutations'
import { withHidden } from '../stores/memory/with-hidden'
import type { RemovalReason, Store, StoreWrite } from '../stores/store'
import { withBudget } from '../stores/with-budget'
import type { Backend } from './backend'

/** Each of them may become a row of one record. */
const CALLS_PER_TRIP = 100

/** A local backend whose writes to the policy's keys are recorded. Other calls go to it untouched. */
export function recordingBackend(
  local: Backend,
  store: Store,
  policy: Policy,
  { budget, namespace, timeout }: { budget?: Budget; namespace: string; timeout: number },
): Backend {
  const whole = store.inMemory ? withHidden(store) : store
  const ledger = new Ledger(budget ? withBudget(whole, budget) : whole, budget?.largest)
  const recorder = new Recorder(ledger, policy)
  const tidier = new Tidier(ledger, namespace, policy.shortestKeep, timeout)
  // At once, because until then a token may read what its rules deny it. A later call tries again.
  store.historyInTree?.migrate?.(steadyNow() + timeout).catch(ignore)
  if (store.inMemory) {
    const remove = (key: string, reason?: RemovalReason): void => {
      if (reason === 'evicted' && policy.termsOf(key)) forgetNow(whole, key)
    }
    for (const stem of policy.stemsIn(namespace))
      void store.watch(stem, { reset: ignore, set: ignore, stale: ignore, remove }, Infinity)
  }

  function isCovered(footprint: Footprint): boolean {
    if (typeof footprint === 'string') return policy.termsOf(footprint) !== undefined
    const { keys, branches } = footprint
    return (
      keys.some(isCovered) ||
      branches.some((key) => isCovered(key) || policy.stemsIn(key).length > 0)
    )
  }

  return {
    ...local,
    run(call) {
      const { command, args, deadline } = call
      const isRecorded = command.writes && isCovered(command.keys.touches(args))
      if (!isRecorded && !command.usesHistory) return local.run(call)
      if (!command.usesHistory) tidier.start()
      return command.run(recording(recorder, call.stamp ?? {}), args, deadline)
    },
    async runTogether(calls) {
      const [{ command, args, deadline }] = calls
      if (!isCovered(command.keys.touches(args))) return local.runTogether(calls)
      const { mutations, stepsOf } = traced(calls.slice(0, CALLS_PER_TRIP))
      return mutateTogether(recording(recorder, {}, stepsOf), mutations, deadline)
    },
    async close() {
      await tidier.close()
      await local.close()
    },
  }
}

/** Calls to one key share a commit, which holds only their last writes. History needs them all. */
function traced(calls: Call[]): {
  mutations: Mutation[]
  stepsOf: (writes: readonly StoreWrite[]) => Step[]
} {
  let steps: Step[] = []
  const mutations = calls.map(({ command, args, stamp = {} }, i): Mutation => {
    const mutation = command.mutation?.(args) as Mutation
    return {
      ...mutation,
      applyTo(current, now) {
        if (i === 0) steps = []
        const step = mutation.applyTo(current, now)
        if (step.write) steps.push({ write: step.write, stamp })
        return step
      },
    }
  })
  // The last one that was tried may have been left for the next trip.
  const stepsOf = (writes: readonly StoreWrite[]): Step[] =>
    steps.slice(0, steps.findIndex(({ write }) => write === writes.at(-1)) + 1)
  return { mutations, stepsOf }
}
