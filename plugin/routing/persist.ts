import { ignore } from '../base/awaitable'
import { codeOf, isOutage } from '../base/errors'
import { backoff, type Naps } from '../base/time'

/**
 * Resolves after the first attempt. If that met an outage, it is reported and the attempts go on
 * in the background, because a registry that is down at start must not stop a service.
 */
export async function persist(
  attempt: () => Promise<void>,
  naps: Naps,
  report: (error: unknown) => void,
): Promise<void> {
  async function keepTrying(): Promise<void> {
    for (let failures = 0; ; failures++) {
      await naps.take(backoff(failures, 50, 1000))
      if (naps.ended || (await attempt().then(() => true, ignore))) return
    }
  }
  try {
    await attempt()
  } catch (error) {
    if (!isOutage(error) && codeOf(error) !== 'denied') throw error
    report(error)
    void keepTrying()
  }
}
