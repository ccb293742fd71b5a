import type { Options } from '../../plugin/api'
import {
  codeOf,
  type Dispatcher,
  isAtOrBelow,
  kindOf,
  messageOf,
  type Naps,
  parseKey,
  parseLimits,
  ROOT,
} from '../../plugin/internal'
import type { Log } from './log'

/** The branches whose stores keep an expired key until something meets it. None is below another. */
export function branchesToSweep(options: Options): string[] {
  const { store = 'memory:', mounts = {}, protocols = {} } = options
  const needsSweep = (each: typeof store): boolean => !kindOf(each, protocols)?.deletesExpired
  if (needsSweep(store)) return [ROOT]
  const keys = Object.keys(mounts)
    .filter((name) => needsSweep(mounts[name]))
    .map((name) => parseKey(name, parseLimits(options.limits)))
  return keys.filter((key) => !keys.some((other) => other !== key && isAtOrBelow(key, other)))
}

/**
 * Deletes the expired keys of writers that are gone. Counting reads every key, and reading an
 * expired key deletes it.
 */
export async function sweep(
  dispatcher: Dispatcher,
  key: string,
  interval: number,
  naps: Naps,
  log: Log,
): Promise<void> {
  for (;;) {
    // Replicas that started together drift apart.
    await naps.take(interval * (0.75 + Math.random() / 4))
    if (naps.ended) return
    try {
      log('debug', 'swept', (await dispatcher.call('count', { key })) as { count: number })
    } catch (error) {
      if (!naps.ended)
        log('warn', 'sweep_failed', { code: codeOf(error), message: messageOf(error) })
    }
  }
}
