import { ignore } from '../../base/awaitable'
import { steadyNow } from '../../base/time'
import type { Agents } from './agents'
import { leaseOf, type Pair } from './format'

/** Where more sessions' keys go at once, the rest are taken to have gone for the same reason. */
const MOST_ASKED = 8
const ASK_AGAIN_MS = 60_000
/** Watchers wait for the answer, and it is only a reason. */
const PATIENCE_MS = 1000

/** The session of each key that stands on a lease, by the key's name in Consul. */
export type Sessions = Map<string, string>

/**
 * Tells a key whose lease ran out from one that was removed. Consul deletes both alike, but the
 * session of a removed key lives on: its owner keeps it for a moment for just this purpose.
 */
export class Lapses {
  /** To a token without the right, every session looks ended. */
  #seesSessions = false
  #triedAt = -Infinity

  constructor(private readonly agents: Agents) {}

  sessionsIn(pairs: Pair[]): Sessions {
    const sessions: Sessions = new Map()
    for (const pair of pairs) {
      const lease = leaseOf(pair)
      if (lease) sessions.set(pair.Key, lease.id)
    }
    if (sessions.size > 0 && !this.#seesSessions && steadyNow() - this.#triedAt > ASK_AGAIN_MS) {
      this.#triedAt = steadyNow()
      for (const session of [...new Set(sessions.values())].slice(0, 2)) void this.#lives(session)
    }
    return sessions
  }

  /** The names that were leased `before`, and have since expired. */
  async among(before: Sessions, pairs: Pair[]): Promise<string[]> {
    const gone = new Map(before)
    for (const { Key } of pairs) gone.delete(Key)
    const asked = [...new Set(gone.values())].slice(0, MOST_ASKED)
    const answers = await Promise.all(asked.map((session) => this.#lives(session)))
    if (!this.#seesSessions) return []
    const lives = (session: string): unknown => answers[Math.max(0, asked.indexOf(session))]
    return [...gone].filter(([, session]) => lives(session) !== true).map(([name]) => name)
  }

  async #lives(session: string): Promise<boolean | undefined> {
    const path = `/session/info/${encodeURIComponent(session)}`
    const deadline = steadyNow() + PATIENCE_MS
    const answer = await this.agents.send({ method: 'GET', path, deadline }).catch(ignore)
    const lives = answer?.body.includes(session)
    if (lives) this.#seesSessions = true
    return lives
  }
}
