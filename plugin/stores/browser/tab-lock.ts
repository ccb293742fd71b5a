/*
 * Each tab has its own copy of localStorage, which hears of other tabs' writes a little later. A
 * transaction in IndexedDB keeps the other tabs out, and tells how far this tab's copy should be.
 */
import { unanswered } from '../../base/errors'
import { byDeadline, sleep, steadyNow } from '../../base/time'
import { Turns } from '../../base/turns'
import { Database } from './database'

/** A copy that has not moved for this long is not behind: the storage was cleared. */
const SETTLED_MS = 1000

export class TabLock {
  readonly #database: Database
  readonly #turns = new Turns(1)
  /** The last stamp that this tab has seen in both places. */
  #known: number | undefined

  /** `stamp` reads the last version from this tab's copy. A commit writes that item last. */
  constructor(
    name: string,
    private readonly stamp: () => number,
  ) {
    this.#database = new Database(name, 'relaxed')
  }

  /** Runs `work` while no other tab does, on a copy that has all that they have written. */
  run<T>(work: () => T, deadline: number): Promise<T> {
    const late = (): Error => unanswered('Another tab kept localStorage busy', false)
    return this.#turns.run(async () => {
      let outcome: { result: T } | undefined
      for (let seen = NaN, since = 0; ; await sleep(1)) {
        const attempt = this.#database.transact('readwrite', async (tables) => {
          const [due, own] = [await tables.stamp(), this.stamp()]
          if (steadyNow() >= deadline) throw late()
          if (own !== seen) [seen, since] = [own, steadyNow()]
          if (own < due && due !== this.#known && steadyNow() < since + SETTLED_MS) return
          outcome = { result: work() }
          this.#known = this.stamp()
          if (this.#known !== due) tables.setStamp(this.#known)
        })
        // Once the work is done, it stands, whatever becomes of the transaction.
        await byDeadline(attempt, deadline, late).catch((error: unknown) => {
          if (!outcome) throw error
        })
        if (outcome) return outcome.result
      }
    })
  }

  close(): void {
    this.#database.close()
  }
}
