/* A browser has no diagnostics_channel. */
import type { Awaitable } from '../base/awaitable'
import type { TraceEvent } from './trace-event'

export function isTraced(): boolean {
  return false
}

export function trace<T>(_event: TraceEvent, work: () => Awaitable<T>): Awaitable<T> {
  return work()
}
