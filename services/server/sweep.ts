import { codeOf, type Dispatcher, messageOf, type Naps, sweep } from '../../plugin/internal'
import type { Log } from './log'

/** Deletes the expired keys of writers that are gone, in each store that would keep them. */
export function keepSwept(dispatcher: Dispatcher, interval: number, naps: Naps, log: Log): void {
  const patience = Math.max(dispatcher.timeout, interval)
  for (const { backend, key } of dispatcher.places) {
    const { store } = backend
    if (store?.keepsExpired) void repeat(() => sweep(store, key, patience), interval, naps, log)
  }
}

async function repeat(
  run: () => Promise<number>,
  interval: number,
  naps: Naps,
  log: Log,
): Promise<void> {
  for (;;) {
    // Replicas that started together drift apart.
    await naps.take(interval * (0.75 + Math.random() / 4))
    if (naps.ended) return
    try {
      log('debug', 'swept', { count: await run() })
    } catch (error) {
      if (!naps.ended)
        log('warn', 'sweep_failed', { code: codeOf(error), message: messageOf(error) })
    }
  }
}
