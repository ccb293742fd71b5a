import { Naps, steadyNow } from '../../base/time'
import type { Requester } from './requester'
import { maxBody, PULSE_NAMES, shortNameOf, WATCH_HOLD_MS } from './wire'

/** What a watch wants to hear. */
interface Follower {
  /** The service did not answer. Called once. */
  onLost(error: Error): void
  /** The service holds no request of this watch. */
  onIdle(): void
}

/** Checks that a service lives, once for all the watches on it, so that each can wait for long. */
export class Pulses {
  readonly #bySubject = new Map<string, { followers: Map<string, Follower>; naps: Naps }>()

  constructor(
    private readonly requester: Requester,
    private readonly patience: number,
  ) {}

  /** Gives the function that ends this. */
  follow(subject: string, session: string, follower: Follower): () => void {
    const known = this.#bySubject.get(subject)
    const { followers, naps } = known ?? {
      followers: new Map<string, Follower>(),
      naps: new Naps(),
    }
    const end = (): void => {
      if (!naps.ended) this.#bySubject.delete(subject)
      naps.end()
    }
    const name = shortNameOf(session)
    followers.set(name, follower)
    if (!known) {
      this.#bySubject.set(subject, { followers, naps })
      this.#keepAsking(subject, followers, naps).catch((error: Error) => {
        end()
        for (const each of followers.values()) each.onLost(error)
      })
    }
    return () => followers.delete(name) && followers.size === 0 && end()
  }

  async #keepAsking(subject: string, followers: Map<string, Follower>, naps: Naps): Promise<void> {
    const onReply = (reply: unknown): true => {
      for (const name of (reply as { idle?: string[] }).idle ?? []) followers.get(name)?.onIdle()
      return true
    }
    for (;;) {
      await naps.take(WATCH_HOLD_MS)
      if (naps.ended) return
      const deadline = steadyNow() + this.patience
      const connection = await this.requester.link.readyBy(deadline)
      // An answer has each name in quotes, and must fit one message too.
      const most = Math.min(PULSE_NAMES, maxBody(connection) / 16)
      const body = [...followers.keys()].slice(0, most).join()
      const request = { subject, body, mode: 'call', writes: false, deadline } as const
      await this.requester.request(connection, { ...request, onReply })
    }
  }
}
