/*
 * Each tab has its own copy of localStorage, which hears of other tabs' writes a little later. A
 * transaction in IndexedDB keeps the other tabs out, and tells how far this tab's copy should be.
 */
import { ignore } from '../../base/awaitable'
import { unanswered } from '../../base/errors'
import { byDeadline, sleep, steadyNow } from '../../base/time'
import { Turns } from '../../base/turns'
import { Database, type Tables } from './database'

/** A copy that has not moved for this long is not behind: the storage was cleared. */
const SETTLED_MS = 1000

export class TabLock {
  readonly #database: Database
  readonly #turns = new Turns(1)
  /** The last stamp that this tab has seen in both places. */
  #known: number | undefined
  /** It outlasts a call, whose deadline may come first. */
  #standstill = { stamps: '', since: 0 }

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
    let outcome: Promise<T> | undefined
    const attempt = async (tables: Tables): Promise<void> => {
      const [due, own] = [await tables.stamp(), this.stamp()]
      const now = steadyNow()
      if (`${own} ${due}` !== this.#standstill.stamps)
        this.#standstill = { stamps: `${own} ${due}`, since: now }
      const isBehind = own < due && due !== this.#known && now < this.#standstill.since + SETTLED_MS
      if (isBehind || now >= deadline) return
      // At once, and with its error kept apart from the transaction's.
      outcome = new Promise((resolve) => resolve(work()))
      outcome.catch(ignore)
      this.#known = this.stamp()
      if (this.#known !== due) tables.setStamp(this.#known)
    }
    return this.#turns.run(async () => {
      for (; ; await sleep(1)) {
        // Throws where another program has the prefix.
        this.stamp()
        // Once the work is done, it stands, whatever becomes of the transaction.
        await byDeadline(this.#database.transact('readwrite', attempt), deadline, late).catch(
          (error: unknown) => {
            if (!outcome) throw error
          },
        )
        if (outcome) return outcome
        if (steadyNow() >= deadline) throw late()
      }
    })
  }

  close(): void {
    this.#database.close()
  }
}
