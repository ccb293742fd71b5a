import { tracingChannel } from 'node:diagnostics_channel'
import { type Awaitable, isPromise } from '../base/awaitable'
import { CHANNEL, type TraceEvent } from './trace-event'

const { start, end, asyncStart, asyncEnd, error: failure } = tracingChannel(CHANNEL)

/** All that tracing costs while nobody listens. */
export function isTraced(): boolean {
  return start.hasSubscribers || asyncEnd.hasSubscribers || failure.hasSubscribers
}

/** Publishes work that calls `finish` once, at once or later. */
export function traceUntil<T>(
  event: TraceEvent,
  work: (finish: (error?: unknown) => void) => T,
): T {
  let [isOver, hasReturned] = [false, false]
  const publishOver = (): void => {
    asyncStart.publish(event)
    asyncEnd.publish(event)
  }
  const finish = (error?: unknown): void => {
    if (isOver) return
    isOver = true
    if (error) failure.publish(Object.assign(event, { error }))
    if (hasReturned) publishOver()
  }
  return start.runStores(event, () => {
    try {
      return event.within ? event.within(() => work(finish)) : work(finish)
    } catch (error) {
      finish(error)
      throw error
    } finally {
      hasReturned = true
      end.publish(event)
      if (isOver) publishOver()
    }
  })
}

export function trace<T>(event: TraceEvent, work: () => Awaitable<T>): Awaitable<T> {
  return traceUntil(event, (finish) => {
    const result = work()
    if (isPromise(result)) result.then(() => finish(), finish)
    else finish()
    return result
  })
}
