import { ignore } from '../base/awaitable'
import { closedError, type ErrorCode, quote, RegistryError } from '../base/errors'
import { compareKeys, type Key, prefixOf } from '../base/keys'
import { checkOptions, FUNCTION } from '../base/option-rules'
import type { Change } from '../dispatch/watch/watcher'
import type { Scope } from '../stores/store'
import { Tree } from '../tree/tree'
import { type Watch, type WatchOptions } from '../tree/watching'
import { spell } from './arguments'
import { callSafely, type Report, reporter, Subscribers } from './callbacks'
import type { Context } from './context'
import { copyOf, isSameValue } from './values'

/** What may go with `mirror`, `settings` and `watchService`. */
export interface MirrorOptions {
  /** Called with true when the store is lost, and with false once the copy has caught up. */
  onStale?: (stale: boolean) => void
  /** Gets each unusable value, and what a listener throws. The default writes to the console. */
  onError?: (error: unknown) => void
}

/** One key of a mirror has another value, or went. */
export interface MirrorChange<T = unknown> extends Pick<Change<T>, 'type' | 'value' | 'reason'> {
  /** The key, relative to the mirror's. */
  key: string
  /** The value before, if there was one. */
  previous?: T
}

/** A live local copy of a branch. Keys are relative to it, and what is read is a copy. */
export interface Mirror<T = unknown> {
  /** Whether the values may be out of date: the store is lost, or the mirror has stopped. */
  readonly stale: boolean
  /** How many keys have a value. */
  readonly size: number
  /** A key's value, or undefined. Without a key, the value of the branch's own key. */
  get<Value = T>(key?: Key): Value | undefined
  /** Whether a key has a value. */
  has(key?: Key): boolean
  /** The keys that have a value, in tree order. */
  keys(): string[]
  /** The keys with their values, in tree order. */
  entries(): { key: string; value: T }[]
  /** Tells the listener of each change, after the mirror has taken it. */
  subscribe(listener: (change: MirrorChange<T>) => unknown): Watch
  /** Resolves once the mirror holds every write that was acknowledged before this call. */
  sync(): Promise<void>
  /** Stops following the store. The last values can still be read. */
  stop(): void
}

/** @internal */
export const MIRROR_RULES = { onStale: FUNCTION, onError: FUNCTION }

export function checkMirrorOptions(given: unknown, parent: string): MirrorOptions {
  return checkOptions<MirrorOptions>(given, MIRROR_RULES, parent)
}

export async function mirror<T>(
  context: Context,
  key: Key | undefined,
  options?: MirrorOptions,
  scope?: Scope,
): Promise<Mirror<T>> {
  const { onStale, onError } = checkMirrorOptions(options, 'mirror')
  const branch = spell(key)
  const copy = new LiveCopy<T>(context, branch, reporter(`mirror ${quote(branch)}`, onError))
  await copy.start(onStale, scope)
  return copy
}

class LiveCopy<T> implements Mirror<T> {
  readonly #context: Context
  readonly #branch: string
  readonly #report: Report
  readonly #values = new Map<string, T>()
  readonly #unreadable = new Set<string>()
  readonly #subscribers: Subscribers<MirrorChange<T>>
  #watch: Watch | undefined
  #scope: Scope | undefined
  #stale = false
  #stopped = false

  constructor(context: Context, branch: string, report: Report) {
    this.#context = context
    this.#branch = branch
    this.#report = report
    this.#subscribers = new Subscribers(report)
  }

  async start(onStale: MirrorOptions['onStale'], scope: Scope | undefined): Promise<void> {
    const { tree, leavers } = this.#context
    leavers.add(this.stop)
    this.#scope = scope
    try {
      const options: WatchOptions = {
        initial: true,
        onError: this.#report,
        onStale: (stale) => {
          this.#stale = stale
          callSafely(() => onStale?.(stale), this.#report)
        },
      }
      const take = (change: Change<T>): void => this.#take(change)
      this.#watch = await Tree.watchPart(tree, this.#branch, take, options, scope)
      if (this.#stopped) throw closedError()
    } catch (error) {
      this.stop()
      throw error
    }
  }

  get stale(): boolean {
    return this.#stale || this.#stopped
  }

  get size(): number {
    return this.#values.size
  }

  get<Value = T>(key?: Key): Value | undefined {
    return copyOf(this.#values.get(spell(key))) as Value | undefined
  }

  has(key?: Key): boolean {
    return this.#values.has(spell(key))
  }

  keys(): string[] {
    return [...this.#values.keys()].sort(compareKeys)
  }

  entries(): { key: string; value: T }[] {
    return this.keys().map((key) => ({ key, value: copyOf(this.#values.get(key) as T) }))
  }

  subscribe(listener: (change: MirrorChange<T>) => unknown): Watch {
    return this.#subscribers.add(listener)
  }

  async sync(): Promise<void> {
    if (this.#stopped) throw new RegistryError('closed', 'This mirror has stopped. Make a new one.')
    // A new watch begins with a fresh read, which the older watches of its key also get.
    const fresh = await Tree.watchPart(this.#context.tree, this.#branch, ignore, {}, this.#scope)
    fresh.stop()
  }

  readonly stop = (): void => {
    this.#stopped = true
    this.#watch?.stop()
    this.#subscribers.clear()
    this.#context.leavers.delete(this.stop)
  }

  #take({ type, key: fullKey, value, reason, error }: Change<T>): void {
    if (error) {
      // Once, and not at each heartbeat of a value that this client cannot read.
      if (this.#unreadable.has(fullKey)) return
      this.#unreadable.add(fullKey)
      return this.#report(new RegistryError(error.code as ErrorCode, error.message))
    }
    this.#unreadable.delete(fullKey)
    const key = fullKey.slice(prefixOf(this.#branch).length)
    const had = this.#values.has(key)
    const previous = this.#values.get(key)
    if (type === 'remove') {
      if (!had) return
      this.#values.delete(key)
    } else {
      // A new expiry or meta alone, as in a heartbeat, is no change here.
      if (had && isSameValue(previous, value)) return
      this.#values.set(key, value as T)
    }
    this.#subscribers.tell(() => ({
      type,
      key,
      ...(type === 'set' && { value: copyOf(value) }),
      ...(had && { previous: copyOf(previous) }),
      ...(reason && { reason }),
    }))
  }
}
