import { isPromise } from '../base/awaitable'
import { ANY, checkOptions, FUNCTION, SIGNAL } from '../base/option-rules'
import type { Change, Watcher } from '../dispatch/watch/watcher'

/** Gets one change at a time. If it returns a promise, the next change waits for that. */
export type Listener<T = unknown> = (change: Change<T>) => unknown

/** What may go with `changes`. */
export interface ChangesOptions {
  /** First delivers what is there, as `set` changes in tree order. */
  initial?: boolean
  /** Ends the watch when it aborts. */
  signal?: AbortSignal
}

/** What may go with `watch`. */
export interface WatchOptions extends ChangesOptions {
  /** Called with true when the store is lost, and with false once the listener has caught up. */
  onStale?: (stale: boolean) => void
  /** Gets what the listener throws. The default writes it to the console. */
  onError?: (error: unknown) => void
}

/** A live watch. */
export interface Watch {
  /** Ends the watch. The listener is not called again. */
  stop(): void
}

const CHANGES_RULES = { initial: ANY, signal: SIGNAL }
const WATCH_RULES = { ...CHANGES_RULES, onStale: FUNCTION, onError: FUNCTION }

export function checkChangesOptions(given: unknown): ChangesOptions {
  return checkOptions<ChangesOptions>(given, CHANGES_RULES, 'changes')
}

export function checkWatchOptions(given: unknown): WatchOptions {
  return checkOptions<WatchOptions>(given, WATCH_RULES, 'watch')
}

export function stopOnAbort(watcher: Watcher, signal: AbortSignal | undefined): void {
  if (!signal) return
  const stop = (): void => watcher.stop()
  if (signal.aborted) return stop()
  const leaveFeed = watcher.onStop
  signal.addEventListener('abort', stop)
  watcher.onStop = () => {
    signal.removeEventListener('abort', stop)
    leaveFeed?.()
  }
}

/** Synchronous up to the first wait, so a plain listener has what is there before `watch` resolves. */
export async function deliver(
  watcher: Watcher,
  listener: Listener,
  options: WatchOptions,
): Promise<void> {
  const { onStale, onError = reportToConsole } = options
  let stale = false
  while (!watcher.stopped) {
    try {
      const change = watcher.take()
      if (change) {
        const handled = listener(change)
        if (isPromise(handled)) await handled
      } else if (stale !== watcher.stale) {
        stale = watcher.stale
        onStale?.(stale)
      } else await watcher.news()
    } catch (error) {
      try {
        onError(error)
      } catch (again) {
        reportToConsole(again)
      }
    }
  }
}

export async function* iterate(watcher: Watcher): AsyncGenerator<Change, void> {
  try {
    while (!watcher.stopped) {
      const change = watcher.take()
      if (change) yield change
      else await watcher.news()
    }
  } finally {
    watcher.stop()
  }
}

function reportToConsole(error: unknown): void {
  console.error('seneca-registry: a watch listener threw.', error)
}
