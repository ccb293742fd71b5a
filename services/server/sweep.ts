import { codeOf, messageOf } from '../../plugin/base/errors'
import type { Naps } from '../../plugin/base/time'
import type { Dispatcher } from '../../plugin/commands/dispatcher'
import type { Options } from '../../plugin/options'
import type { Log } from './log'

/** These delete their own expired keys, or stand for a service that does. */
const SELF_CLEANING = /^(memory|sqlite|nats|https?):/i

export function needsSweep({ store = 'memory:', mounts = {} }: Options): boolean {
  return [store, ...Object.values(mounts)].some(
    (each) => typeof each !== 'string' || !SELF_CLEANING.test(each),
  )
}

/** Deletes the expired keys of writers that are gone. A count meets them all, and meeting deletes. */
export async function sweep(
  dispatcher: Dispatcher,
  interval: number,
  naps: Naps,
  log: Log,
): Promise<void> {
  for (;;) {
    // Replicas that started together drift apart.
    await naps.take(interval * (0.75 + Math.random() / 4))
    if (naps.ended) return
    try {
      log('debug', 'swept', (await dispatcher.call('count')) as { count: number })
    } catch (error) {
      if (!naps.ended)
        log('warn', 'sweep_failed', { code: codeOf(error), message: messageOf(error) })
    }
  }
}
