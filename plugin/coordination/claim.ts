import { codeOf } from '../base/errors'
import { KEPT } from '../base/limits'
import { steadyNow } from '../base/time'
import { clockFor } from '../tree/clock'
import { Tree } from '../tree/tree'
import { randomId } from './arguments'
import { callWithin } from './heartbeat'
import { Stopwatch } from './stopwatch'

/** Of the ttl. The holder gives up a fifth early, which covers its own error and its successor's. */
const CLOCK_TOLERANCE = 0.1

/** What a lock's key holds. */
export interface ClaimValue {
  /** Random, and new for each attempt to get the lock. */
  claim: string
  /** The candidate's id, in an election. */
  id?: string
}

/**
 * One contender's writes to a lock's key. Each names the version that it replaces, so none can
 * touch another holder's lock, however late it arrives.
 */
export class Claim {
  readonly #value: ClaimValue
  /** The version of this claim's last write that is known to have happened; 0 for none. */
  #version = 0
  /** Whether any write of this claim happened, or got no answer. */
  #mayHold = false

  constructor(
    private readonly tree: Tree,
    readonly key: string,
    readonly ttl: number,
    id?: string,
  ) {
    this.#value = { claim: randomId(), ...(id !== undefined && { id }) }
  }

  /** Resolves once the store's time is known well enough to take the key. */
  async checkClock(): Promise<void> {
    const deadline = steadyNow() + Tree.dispatcherOf(this.tree).timeout
    await clockFor(this.tree, this.key)?.ready(deadline, this.ttl * CLOCK_TOLERANCE)
  }

  /** Start one just before a write is sent. */
  stopwatch(): Stopwatch {
    const clock = clockFor(this.tree, this.key)
    return new Stopwatch(clock?.isLocal ? clock : undefined)
  }

  /** Takes the key if it is free. Gives the new version, or undefined if another has it. */
  async take(): Promise<number | undefined> {
    const taken = (await this.#write(0)) || (this.#mayHold && (await this.extend()))
    return taken ? this.#version : undefined
  }

  /** Gives the key a fresh ttl. False if it is no longer this claim's. */
  async extend(patience?: number): Promise<boolean> {
    for (let version; (version = await this.#ownVersion(patience));) {
      if (await this.#write(version, patience)) return true
    }
    return false
  }

  /** Removes the key if it is this claim's. */
  async drop(): Promise<void> {
    const { tree, key } = this
    if (!this.#mayHold) return
    for (let version; (version = await this.#ownVersion());) {
      if (await tree.txn({ checks: [{ key, version }], ops: [{ cmd: 'remove', key }] })) return
    }
  }

  async #write(version: number, patience?: number): Promise<boolean> {
    const { tree, key, ttl } = this
    try {
      const result = await callWithin(tree, patience, 'cas', {
        key,
        version,
        value: this.#value,
        ttl,
        ...KEPT,
      })
      if (!result.ok) return false
      this.#version = result.version
      return (this.#mayHold = true)
    } catch (error) {
      if (codeOf(error) === 'outcome_unknown') this.#mayHold = true
      throw error
    }
  }

  /**
   * Read, and not remembered: a write that got no answer may have changed the version, and a store
   * that began again may have given the old one to another holder.
   */
  async #ownVersion(patience?: number): Promise<number | undefined> {
    try {
      const { value, version } = await callWithin(this.tree, patience, 'info', {
        key: this.key,
        peek: true,
      })
      return (value as ClaimValue | null)?.claim === this.#value.claim ? version : undefined
    } catch (error) {
      // What this client cannot decode, it did not write.
      if (codeOf(error) === 'corrupt') return undefined
      throw error
    }
  }
}
