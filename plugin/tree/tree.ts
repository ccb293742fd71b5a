import { type Awaitable, isPromise } from '../base/awaitable'
import { describe, invalidArgument } from '../base/errors'
import type { Key } from '../base/keys'
import type { Duration } from '../base/time'
import { isRecord } from '../base/values'
import { flag } from '../commands/arguments'
import type { Dispatcher } from '../dispatch/dispatcher'
import type {
  CommandName,
  Commands,
  CountOptions,
  ListOptions,
  MatchOptions,
  NewEntry,
  PageOptions,
  PurgeOptions,
  RangeOptions,
  RemoveOptions,
  RollbackOptions,
  SetOptions,
  Stats,
  Transaction,
  WriteOptions,
} from '../commands/types'
import type { Origin } from '../dispatch/hook'
import type { Part } from '../dispatch/watch/feeds'
import type { Change } from '../dispatch/watch/watcher'
import type { PastChange, RollbackResult } from '../engine/history/types'
import type { CasResult, Entry, EntryPage, Info, KeyValue } from '../engine/replies'
import { type IterateOptions, iterateEntries } from './iterating'
import { checkOptionNames, countField, optionsOf } from './option-names'
import {
  type ChangesOptions,
  checkChangesOptions,
  checkWatchOptions,
  deliver,
  iterate,
  type Listener,
  stopOnAbort,
  type Watch,
  type WatchOptions,
} from './watching'

type Counting = { count: true }

const DONE: Promise<unknown> = Promise.resolve()

/** The commands, iterators and watches of the typed client. */
export class Tree {
  readonly #dispatcher: Dispatcher
  readonly #origin: Origin | undefined

  /** @internal With an `origin`, a service's hooks take its commands for that caller's. */
  constructor(dispatcher: Dispatcher, origin?: Origin) {
    this.#dispatcher = dispatcher
    this.#origin = origin
  }

  /** @internal For the other doors. */
  static dispatcherOf(tree: Tree): Dispatcher {
    return tree.#dispatcher
  }

  /** @internal As `watch`, for a listener that can do with less than the whole branch. */
  static async watchPart<T>(
    tree: Tree,
    key: Key | undefined,
    listener: Listener<T>,
    options: WatchOptions | undefined,
    part: Part | undefined,
  ): Promise<Watch> {
    const { initial, signal, ...hooks } = checkWatchOptions(options)
    if (typeof listener !== 'function') {
      throw invalidArgument(`The listener must be a function; got ${describe(listener)}.`)
    }
    const watcher = await tree.#dispatcher.watch(key, flag(initial, 'initial'), part)
    stopOnAbort(watcher, signal)
    void deliver(watcher, listener as Listener, hooks)
    return { stop: () => watcher.stop() }
  }

  /** Runs a removal, and gives how many keys went. */
  call<Name extends 'remove' | 'removeMany' | 'clear'>(
    name: Name,
    args: Commands[Name]['args'] & Counting,
  ): Promise<{ count: number }>
  /** Runs any command, and gives its pattern's reply. */
  call<Name extends CommandName>(
    name: Name,
    args?: Commands[Name]['args'],
  ): Promise<Commands[Name]['reply']>
  call(name: CommandName, args?: object): Promise<unknown> {
    return this.#run(name, args)
  }

  /** Gives a key a value. */
  set(key: Key, value: unknown, options?: SetOptions): Promise<void> {
    return this.#run('set', { key, value }, options)
  }

  /** A copy of the key's value, or undefined where there is none. */
  get<T = unknown>(key: Key): Promise<T | undefined> {
    return this.#run('get', { key }, undefined, 'value')
  }

  /** The keys below a key, relative to it. For a page's cursor, use `call('list')`. */
  list(key?: Key, options?: ListOptions): Promise<string[]> {
    return this.#run('list', { key }, options, 'keys')
  }

  /** Removes a key's value, and gives how many keys went. */
  remove(key: Key, options: RemoveOptions & Counting): Promise<number>
  /** Removes a key's value. A missing key is no error. */
  remove(key: Key, options?: RemoveOptions): Promise<void>
  remove(key: Key, options?: RemoveOptions): Promise<number | void> {
    return this.#run('remove', { key }, options, countField(options))
  }

  /** Whether a key has a value. */
  has(key: Key): Promise<boolean> {
    return this.#run('has', { key }, undefined, 'found')
  }

  /** A key's value with its version, expiry and meta. A `peek` does not count as a read. */
  info<T = unknown>(key: Key, options?: { peek?: boolean }): Promise<Info<T>> {
    return this.#run('info', { key }, options)
  }

  /** The values of several keys, in the order asked. */
  getMany<T = unknown>(keys: readonly Key[]): Promise<KeyValue<T>[]> {
    return this.#run('getMany', { keys }, undefined, 'entries')
  }

  /** Checks every entry, then writes them. It is not atomic. */
  setMany(entries: readonly NewEntry[]): Promise<void>
  setMany(entries: readonly NewEntry[], misplaced?: unknown): Promise<void> {
    if (isRecord(misplaced))
      return Promise.reject(
        invalidArgument('setMany takes no options. Give each entry its ttl or meta.'),
      )
    return this.#run('setMany', { entries })
  }

  /** Removes the values of several keys, and gives how many had one. It is not atomic. */
  removeMany(keys: readonly Key[], options: Counting): Promise<number>
  /** Removes the values of several keys, with `count` as a flag. It is not atomic. */
  removeMany(keys: readonly Key[], options: CountOptions): Promise<number | void>
  /** Removes the values of several keys. It is not atomic. */
  removeMany(keys: readonly Key[]): Promise<void>
  removeMany(keys: readonly Key[], given?: CountOptions): Promise<number | void> {
    // Not any second argument: `lists.map` passes an index.
    const options = isRecord(given) ? given : undefined
    return this.#run('removeMany', { keys }, options, countField(options))
  }

  /** The entries at and below a key, in tree order. */
  entries<T = unknown>(key?: Key, options?: RangeOptions & PageOptions): Promise<EntryPage<T>> {
    return this.#run('entries', { key }, options)
  }

  /** How many keys at and below a key have a value. */
  count(key?: Key, options?: MatchOptions): Promise<number> {
    return this.#run('count', { key }, options, 'count')
  }

  /** Writes only if the key has this version; 0 means that it has no value. */
  cas(key: Key, version: number, value: unknown, options?: WriteOptions): Promise<CasResult> {
    return this.#run('cas', { key, version, value }, options)
  }

  /** Makes all the writes if every check holds, or none. Gives whether it did. */
  txn(transaction: Transaction): Promise<boolean> {
    return this.#run('txn', {}, transaction, 'ok')
  }

  /** Adds to a number atomically, and gives the sum. The options apply only to a new key. */
  incr(key: Key, by?: number, options?: Pick<WriteOptions, 'ttl' | 'idle'>): Promise<number> {
    return this.#run('incr', { key, by }, options, 'value')
  }

  /** Reads a value and removes it. Of several callers, one gets it. */
  take<T = unknown>(key: Key): Promise<T | undefined> {
    return this.#run('take', { key }, undefined, 'value')
  }

  /** Sets a key's expiry; 0 makes it permanent. Gives whether the key was there. */
  expire(key: Key, ttl: Duration | Date): Promise<boolean> {
    return this.#run('expire', { key, ttl }, undefined, 'found')
  }

  /** A key's changes, newest first, beginning with its present state. See the option `history`. */
  history<T = unknown>(key: Key, options?: { limit?: number }): Promise<PastChange<T>[]> {
    return this.#run('history', { key }, options, 'changes')
  }

  /** Undoes the last change to a key, or with `recurse` to a branch. With `to`, goes back to that state. */
  rollback(key: Key, options?: RollbackOptions): Promise<RollbackResult> {
    return this.#run('rollback', { key }, options)
  }

  /** Removes a history for good, and leaves the present value. Gives how many keys had one. */
  purge(key: Key, options?: PurgeOptions): Promise<number> {
    return this.#run('purge', { key }, options, 'count')
  }

  /** Empties the namespace or a branch, and gives how many keys went. */
  clear(options: Commands['clear']['args'] & Counting): Promise<number>
  /** Empties the namespace, or the branch below `key`. For the whole store it needs `all: true`. */
  clear(options?: Commands['clear']['args']): Promise<void>
  clear(options?: Commands['clear']['args']): Promise<number | void> {
    return this.#run('clear', {}, options, countField(options))
  }

  /** This instance's counters, and the tree's size where that is cheap. `reset` starts them again. */
  stats(options?: { reset?: boolean }): Promise<Stats> {
    return this.#run('stats', {}, options)
  }

  /** Every entry at and below a key, fetched a page at a time. */
  iterateEntries<T = unknown>(
    key?: Key,
    options?: IterateOptions<T>,
  ): AsyncGenerator<Entry<T>, void> {
    return iterateEntries((page) => this.entries<T>(key, page), options)
  }

  /** Every full key with a value at and below a key, fetched a page at a time. */
  async *iterateKeys<T = unknown>(
    key?: Key,
    options?: IterateOptions<T>,
  ): AsyncGenerator<string, void> {
    for await (const entry of this.iterateEntries(key, options)) yield entry.key
  }

  /** Tells the listener of each change at and below a key. Resolves once the watch is live. */
  watch<T = unknown>(
    key: Key | undefined,
    listener: Listener<T>,
    options?: WatchOptions,
  ): Promise<Watch> {
    return Tree.watchPart(this, key, listener, options, undefined)
  }

  /** The same changes for a `for await` loop. It ends at a `break`, an abort or `close`. */
  async *changes<T = unknown>(
    key?: Key,
    options?: ChangesOptions,
  ): AsyncGenerator<Change<T>, void> {
    const { initial, signal } = checkChangesOptions(options)
    const watcher = await this.#dispatcher.watch(key, flag(initial, 'initial'))
    stopOnAbort(watcher, signal)
    yield* iterate(watcher) as AsyncGenerator<Change<T>, void>
  }

  /** Waits for the calls in flight, then lets go of everything that keeps a process alive. */
  close(): Promise<void> {
    return this.#dispatcher.close()
  }

  /** Not `async`, and with no promise but the one returned: on memory, promises are the main cost. */
  #run<T>(name: string, args: object | undefined, options?: object, field?: string): Promise<T> {
    type Reply = Record<string, T>
    try {
      if (options != null) checkOptionNames(name, options, optionsOf(name, args))
      const reply = this.#dispatcher.call(
        name,
        options ? { ...options, ...args } : args,
        this.#origin,
      ) as Awaitable<Reply>
      if (reply === undefined) return DONE as Promise<T>
      if (field === undefined) return Promise.resolve(reply as T)
      return isPromise(reply) ? reply.then((late) => late[field]) : Promise.resolve(reply[field])
    } catch (error) {
      return Promise.reject(error as Error)
    }
  }
}
