import { ignore } from '../base/awaitable'
import { isOutage, messageOf, quote, RegistryError } from '../base/errors'
import { backoff, Naps } from '../base/time'
import { Tree } from '../tree/tree'
import type { Watch } from '../tree/watching'
import type { Claim } from './claim'
import { Holding, timeLeft } from './holding'

/** A watch tells at once of a release. Asking again covers for one that is down. */
const LONGEST_PAUSE_MS = 1000

/** Tries for the claim's key until it has it, `wait` milliseconds have passed, or `signal` aborts. */
export async function acquire(
  tree: Tree,
  claim: Claim,
  wait: number,
  signal: AbortSignal,
): Promise<Holding> {
  const giveUpAt = performance.now() + wait
  const vacancies = new Vacancies(tree, claim.key)
  const stop = (): void => vacancies.stop()
  signal.addEventListener('abort', stop)
  try {
    for (let attempts = 0; ; attempts++) {
      signal.throwIfAborted()
      let trouble: string | undefined
      try {
        await claim.checkClock()
        const sinceSent = claim.stopwatch()
        const token = await claim.take()
        if (token !== undefined && !signal.aborted) {
          // The holder must read what the one before it wrote.
          Tree.dispatcherOf(tree).backend.cache?.clear()
          if (timeLeft(sinceSent, claim.ttl) > 0) return new Holding(claim, token, sinceSent)
          trouble = 'The store took most of the ttl to answer. Use a longer ttl.'
        }
      } catch (error) {
        if (!isOutage(error)) throw error
        trouble = messageOf(error)
      }
      signal.throwIfAborted()
      const left = giveUpAt - performance.now()
      if (left <= 0) throw ranOut(claim.key, wait, trouble)
      await vacancies.next(Math.min(left, backoff(attempts, 100, LONGEST_PAUSE_MS)))
    }
  } catch (error) {
    await claim.drop().catch(ignore)
    throw error
  } finally {
    signal.removeEventListener('abort', stop)
    stop()
  }
}

function ranOut(key: string, wait: number, trouble: string | undefined): RegistryError {
  const cause = trouble ?? 'Another holder has it. Try again later, or give a longer wait.'
  const message = `The lock ${quote(key)} was not acquired within ${wait} ms. ${cause}`
  return Object.assign(new RegistryError('unavailable', message), { held: trouble === undefined })
}

/** Tells a contender when the key may be free. Only one who has to wait pays for a watch. */
class Vacancies {
  readonly #naps = new Naps()
  #watch: Promise<Watch | undefined> | undefined
  #news = false

  constructor(
    private readonly tree: Tree,
    private readonly key: string,
  ) {}

  /** Resolves at once if the key went since the last call, and otherwise when it goes or in `ms`. */
  async next(ms: number): Promise<void> {
    if (this.#naps.ended) return
    this.#watch ??= this.#open()
    if (!this.#news) await this.#naps.take(ms)
    this.#news = false
  }

  stop(): void {
    this.#naps.end()
    void this.#watch?.then((watch) => watch?.stop())
  }

  async #open(): Promise<Watch | undefined> {
    const watch = await this.tree
      .watch(this.key, ({ type, key }) => type === 'remove' && key === this.key && this.#wake())
      .catch(ignore)
    // The key may have gone before the watch was live.
    if (watch) this.#wake()
    else this.#watch = undefined
    return watch
  }

  #wake(): void {
    this.#news = true
    this.#naps.wake()
  }
}
