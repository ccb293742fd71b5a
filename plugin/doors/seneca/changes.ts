import { ignore } from '../../base/awaitable'
import { codeOf } from '../../base/errors'
import type { Key } from '../../base/keys'
import { backoff, Naps } from '../../base/time'
import type { Registry } from '../../client/registry'
import { logError, onClose, post } from './actions'
import type { Seneca } from './types'

const CHANGE = { role: 'registry', info: 'change' }

/** Acts `role:registry,info:change` for each change at and below `keys`, for `seneca.sub`. */
export async function announceChanges(
  seneca: Seneca,
  registry: Registry,
  keys: Key[],
): Promise<void> {
  const naps = new Naps()
  onClose(seneca, () => naps.end())
  // Seneca tells subscribers only of messages that some action takes.
  seneca.add(CHANGE, (_message, reply) => reply())

  // On the root, where a subscriber's error is logged. On a plugin's own instance it is fatal.
  const watch = (key: Key, initial: boolean): Promise<unknown> =>
    registry.watch(key, (change) => post(seneca.root, { ...change, ...CHANGE }).catch(ignore), {
      initial,
    })

  /** Nobody knows what changed while the store was down, so a late start tells of all that is there. */
  async function watchLater(key: Key): Promise<void> {
    for (let failures = 0; !naps.ended; failures++) {
      await naps.take(backoff(failures, 50, 1000))
      if (await watch(key, true).catch(ignore)) return
    }
  }

  await Promise.all(
    keys.map((key) =>
      watch(key, false).catch((error) => {
        if (codeOf(error) !== 'unavailable' && codeOf(error) !== 'denied') throw error
        logError(seneca, error)
        void watchLater(key)
      }),
    ),
  )
}
