import { type Awaitable, then } from '../base/awaitable'
import { quote, unanswered } from '../base/errors'
import { backoff, sleep, steadyNow } from '../base/time'

/** Repeats a read and a conditional commit, which gives false when another writer came between. */
export function untilCommitted<T>(
  key: string,
  deadline: number,
  attempt: () => Awaitable<T | false>,
  conflicts = 0,
): Awaitable<T> {
  return then(attempt(), (result) => {
    if (result !== false) return result
    const pause = conflicts === 0 ? 0 : backoff(conflicts, 1, 32)
    // Near the deadline a commit would go unanswered, and its outcome would be unknown.
    if (steadyNow() + pause + 32 >= deadline) {
      throw unanswered(`Other writers kept changing ${quote(key)} until the deadline`, false)
    }
    const again = (): Awaitable<T> => untilCommitted(key, deadline, attempt, conflicts + 1)
    return pause === 0 ? again() : sleep(pause).then(again)
  })
}
