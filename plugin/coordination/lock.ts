import { ignore } from '../base/awaitable'
import { closedError } from '../base/errors'
import type { Key } from '../base/keys'
import { ANY, checkOptions, SIGNAL } from '../base/option-rules'
import { type Duration, parseDuration } from '../base/time'
import { acquire } from './acquire'
import { parseName, parseTtl } from './arguments'
import { Claim } from './claim'
import type { Context } from './context'

/** What may go with `lock`. */
export interface LockOptions {
  /** How long the lock outlives a holder that stops renewing it. The default is 10 seconds. */
  ttl?: Duration
  /** How long to wait for it: 0 tries once, `Infinity` never gives up. The default is 30 seconds. */
  wait?: Duration
  /** Ends the wait when it aborts. It has no effect on a lock that is held. */
  signal?: AbortSignal
}

/** A lock that is held. It renews itself until it is released or lost. */
export interface Lock {
  /** A fencing number, greater than that of every earlier holder of this lock. */
  readonly token: number
  /** Aborts when the lock is released or lost, before anyone else can hold it. */
  readonly signal: AbortSignal
  /** @internal The milliseconds until `signal` aborts, unless a renewal succeeds. */
  readonly timeLeft: number
  /** Frees the lock if it is still this holder's. It never rejects: in an outage, the ttl frees it. */
  release(): Promise<void>
}

export async function lock(
  { tree, leavers }: Context,
  name: Key,
  options?: LockOptions,
): Promise<Lock> {
  const rules = { ttl: ANY, wait: ANY, signal: SIGNAL }
  const { ttl, wait = '30s', signal } = checkOptions<LockOptions>(options, rules, 'lock')
  const claim = new Claim(tree, `locks/${parseName(name, 'lock name')}`, parseTtl(ttl))
  const patience = wait === Infinity ? wait : parseDuration(wait, 'The option "wait"')
  signal?.throwIfAborted()

  const waiting = new AbortController()
  const giveUp = (): void => waiting.abort(signal?.reason)
  signal?.addEventListener('abort', giveUp)
  const acquiring = acquire(tree, claim, patience, waiting.signal)

  async function leave(): Promise<void> {
    waiting.abort(closedError())
    await acquiring.then((holding) => holding.release(), ignore)
    leavers.delete(leave)
  }
  leavers.add(leave)

  try {
    const holding = await acquiring
    if (holding.signal.aborted) void leave()
    else holding.signal.addEventListener('abort', () => void leave())
    return {
      token: holding.token,
      get signal() {
        return holding.signal
      },
      get timeLeft() {
        return holding.timeLeft
      },
      release: () => holding.release(),
    }
  } catch (error) {
    leavers.delete(leave)
    throw error
  } finally {
    signal?.removeEventListener('abort', giveUp)
  }
}
