import { type Awaitable, type Deferred, deferred, isPromise } from '../base/awaitable'
import { closedError, describe, invalidArgument, toRegistryError, unanswered } from '../base/errors'
import { ROOT } from '../base/keys'
import { isRecord } from '../base/values'
import { type ArgumentRules, Arguments } from '../commands/arguments'
import type { Backend, Call } from '../backends/backend'
import { CallOrder } from './call-order'
import { NamespaceView } from './namespace'
import { commandNamed } from '../commands/table'
import type { Stats } from '../commands/types'
import { Feeds } from './watch/feeds'
import { Watcher } from './watch/watcher'

export interface DispatchRules extends ArgumentRules {
  timeout: number
  /** What callers see of replies and changes, where that takes more than a namespace. */
  view?: NamespaceView
}

/** A command's name and JSON arguments in, its JSON reply out. Every door ends here. */
export class Dispatcher {
  readonly exclusive: boolean
  readonly timeout: number
  readonly #arguments: Arguments
  readonly #view: NamespaceView | undefined
  readonly #order: CallOrder
  readonly #feeds: Feeds
  #calls = 0
  #errors = 0
  #pending = 0
  #drained: Deferred<void> | undefined
  #closing: Promise<void> | undefined

  constructor(
    private readonly backend: Backend,
    rules: DispatchRules,
  ) {
    this.exclusive = backend.exclusive
    this.timeout = rules.timeout
    this.#arguments = new Arguments(rules, (key) => backend.countsReads?.(key) !== false)
    this.#view =
      rules.view ?? (rules.namespace === ROOT ? undefined : new NamespaceView(rules.namespace))
    this.#order = new CallOrder(backend)
    this.#feeds = new Feeds(backend, rules.timeout)
  }

  /** Answers, or throws, at once where the store does. */
  call(name: string, given: unknown = {}): Awaitable<unknown> {
    this.#calls++
    let call: Call
    try {
      call = this.#check(name, given)
    } catch (error) {
      this.#errors++
      throw error
    }
    let result: Awaitable<unknown>
    try {
      // A store's figures are of the whole tree, which a namespace must neither see nor reset.
      const ownOnly = name === 'stats' && this.#arguments.namespace !== ROOT
      result = ownOnly ? {} : this.#order.run(call)
    } catch (error) {
      throw this.#failure(call, error)
    }
    if (!isPromise(result)) return this.#present(call, result)
    this.#pending++
    return result.then(
      (reply) => {
        this.#finish()
        return this.#present(call, reply)
      },
      (error) => {
        this.#finish()
        throw this.#failure(call, error)
      },
    )
  }

  /** Resolves once the watcher is live. */
  async watch(given: unknown, initial: boolean): Promise<Watcher> {
    if (this.#closing) throw closedError()
    const key = this.#arguments.branch(given)
    const watcher = new Watcher(this.#arguments.namespace, this.#view)
    try {
      await this.#feeds.add(key, watcher, initial)
    } catch (error) {
      throw this.#closing ? closedError() : this.#explain(error, false)
    }
    return watcher
  }

  /** Lets the calls in flight finish, which their deadlines bound. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close())
  }

  async #close(): Promise<void> {
    this.#feeds.close()
    if (this.#pending > 0) await (this.#drained = deferred()).promise
    await this.backend.close()
  }

  #check(name: string, given: unknown): Call {
    if (this.#closing) throw closedError()
    const command = commandNamed(name)
    if (!isRecord(given))
      throw invalidArgument(`The arguments must be an object; got ${describe(given)}.`)
    const args = command.check(given, this.#arguments)
    if (this.#pending >= this.#arguments.limits.pendingCalls) {
      throw unanswered(`${this.#pending} calls are already waiting on the store`, false)
    }
    // Memory answers at once, and reading the clock would be a tenth of the call.
    const deadline = this.backend.store?.inMemory ? Infinity : Date.now() + this.timeout
    return { name, command, args, deadline }
  }

  #finish(): void {
    if (--this.#pending === 0) this.#drained?.resolve()
  }

  #present(call: Call, reply: unknown): unknown {
    if (call.name === 'stats')
      return this.#stats(reply as Partial<Stats>, call.args as { reset: boolean })
    try {
      return this.#view ? this.#view.reply(reply, call) : reply
    } catch (error) {
      throw this.#failure(call, error)
    }
  }

  #stats(ofStore: Partial<Stats>, { reset }: { reset: boolean }): Stats {
    const stats = {
      ...ofStore,
      calls: this.#calls,
      errors: this.#errors,
      pending: this.#pending,
      watchers: this.#feeds.watchers,
    }
    if (reset) this.#calls = this.#errors = 0
    return stats
  }

  #failure(call: Call, error: unknown): Error {
    this.#errors++
    return this.#explain(error, call.command.writes)
  }

  #explain(error: unknown, writes: boolean): Error {
    const coded = toRegistryError(error, writes)
    return this.#view ? this.#view.error(coded) : coded
  }
}
