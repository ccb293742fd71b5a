import { codeOf, messageOf } from '../../plugin/base/errors'
import { isAtOrBelow, parseKey, ROOT } from '../../plugin/base/keys'
import type { Naps } from '../../plugin/base/time'
import type { Dispatcher } from '../../plugin/dispatch/dispatcher'
import { type Options, parseLimits } from '../../plugin/setup/options'
import type { Log } from './log'

/** These delete their own expired keys, or stand for a service that does. */
const SELF_CLEANING = /^(memory|sqlite|nats|https?):/i

/** The branches whose stores keep an expired key until something meets it. None is below another. */
export function branchesToSweep(options: Options): string[] {
  const { store = 'memory:', mounts = {}, protocols = {} } = options
  const needsSweep = (each: Options['store']): boolean => {
    const scheme = typeof each === 'string' && SELF_CLEANING.exec(each)?.[1].toLowerCase()
    return !scheme || Object.hasOwn(protocols, scheme)
  }
  if (needsSweep(store)) return [ROOT]
  const keys = Object.keys(mounts)
    .filter((name) => needsSweep(mounts[name]))
    .map((name) => parseKey(name, parseLimits(options.limits)))
  return keys.filter((key) => !keys.some((other) => other !== key && isAtOrBelow(key, other)))
}

/** Deletes the expired keys of writers that are gone. A count meets them all, and meeting deletes. */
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
