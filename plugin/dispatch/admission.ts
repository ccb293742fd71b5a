import { placeIn } from '../backends/backend'
import { type Awaitable, isPromise, then } from '../base/awaitable'
import type { Budget } from '../base/budget'
import { type Hold, Pool } from '../base/pool'
import { steadyNow } from '../base/time'
import type { Call } from '../commands/command'
import type { Dispatcher, DispatchRules } from './dispatcher'
import type { Hook } from './hook'

/** Has a caller's call wait until there is room for the value that it may read. */
export function admission(budget: Budget, dispatcher: Dispatcher, rules: DispatchRules): Hook {
  const [{ replies }, { backend }] = [budget, dispatcher]
  const places = dispatcher.places.filter((each) => !each.backend.store?.inMemory)
  // One for each store, so that calls which hang on one hold up none on another.
  const pools = new Map(places.map((each) => [each.backend, new Pool(budget.largest)]))

  function poolOf({ command, args }: Call): Pool | undefined {
    const touched = command.keys.touches(args)
    const key = typeof touched === 'string' ? touched : (touched.keys[0] ?? touched.branches[0])
    return pools.get(placeIn(backend, key ?? rules.namespace).backend)
  }

  return (attempt, next) => {
    if (!attempt.origin || (pools.size === 0 && replies.hasRoom())) return next()
    let call: Call
    try {
      call = attempt.checked()
    } catch {
      // It fails there in the usual way, and is counted.
      return next()
    }
    if (call.command.isBlind?.(call.args)) return next()
    const deadline = Math.min(call.deadline, steadyNow() + rules.timeout)
    const run = (): Awaitable<unknown> => then(replies.take(0, deadline), next)
    const pool = poolOf(call)
    if (!pool) return run()
    return then(pool.take(rules.limits.valueBytes, deadline), (hold) => holding(hold, run))
  }
}

function holding(hold: Hold, run: () => Awaitable<unknown>): Awaitable<unknown> {
  let result: Awaitable<unknown>
  try {
    return (result = run())
  } finally {
    const release = (): void => hold.release()
    if (isPromise(result)) result.then(release, release)
    else release()
  }
}
