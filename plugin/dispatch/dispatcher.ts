import { type Awaitable, type Deferred, deferred, isPromise } from '../base/awaitable'
import type { Budget } from '../base/budget'
import {
  closedError,
  describeKind,
  invalidArgument,
  toRegistryError,
  unanswered,
} from '../base/errors'
import { ROOT } from '../base/keys'
import { parseDuration, steadyNow } from '../base/time'
import { isRecord } from '../base/values'
import { type ArgumentRules, Arguments } from '../commands/arguments'
import { type Backend, type Place, placeIn, placesIn } from '../backends/backend'
import type { Call, Envelope } from '../commands/command'
import { refuseSlips } from '../commands/near-misses'
import { isTraced } from '../runtime/trace'
import { CallOrder } from './call-order'
import { compose, type Hook, type Origin, traceCall } from './hook'
import { NamespaceView } from './namespace'
import { commandNamed, isCommandName } from '../commands/table'
import type { Stats } from '../commands/types'
import type { Feeds, Part } from './watch/feeds'
import type { Watcher } from './watch/watcher'

export interface DispatchRules extends ArgumentRules {
  timeout: number
  /** What callers see of replies and changes, where that takes more than a namespace. */
  view?: NamespaceView
  /** A service's. */
  budget?: Budget
}

/** A command's name and JSON arguments in, its JSON reply out. Every door ends here. */
export class Dispatcher {
  readonly exclusive: boolean
  readonly timeout: number
  readonly budget: Budget | undefined
  /** The main store and each mounted one. */
  readonly places: readonly Place[]
  /** Whether there is a codec. */
  readonly encodes: boolean
  readonly #arguments: Arguments
  readonly #view: NamespaceView | undefined
  readonly #order: CallOrder
  #feeds: Feeds | undefined
  #hook: Hook | undefined
  #calls = 0
  #errors = 0
  #pending = 0
  #drained: Deferred<void> | undefined
  #closing: Promise<void> | undefined

  constructor(
    readonly backend: Backend,
    rules: DispatchRules,
  ) {
    this.exclusive = backend.exclusive
    this.timeout = rules.timeout
    this.budget = rules.budget
    this.places = placesIn(backend, rules.namespace)
    this.encodes = rules.encode !== undefined
    this.#arguments = new Arguments(rules, {
      countsReads: (key) => backend.countsReads?.(key) !== false,
      isService: this.places.length === 1 && !this.places[0].backend.store,
    })
    this.#view =
      rules.view ?? (rules.namespace === ROOT ? undefined : new NamespaceView(rules.namespace))
    this.#order = new CallOrder(backend)
  }

  /** Answers, or throws, at once where the store does. */
  call(name: string, given: unknown = {}, origin?: Origin): Awaitable<unknown> {
    let hook = this.#hook
    if (isTraced() && isCommandName(name)) hook = hook ? compose(traceCall, hook) : traceCall
    return hook ? this.#runHooked(hook, name, given, origin) : this.#run(name, given)
  }

  /** A call for another Seneca instance, whose own hooks will see it. */
  forward(name: string, given: unknown, envelope: Envelope): Awaitable<unknown> {
    const { command, args, timeout } = this.#check(name, given)
    const deadline = steadyNow() + Math.min(timeout ?? Infinity, envelope.timeout)
    const { trace } = envelope
    const call = { name, command, args, deadline, timeout, envelope, trace }
    return this.#run(name, given, () => call)
  }

  /** Puts a hook around every call, inside those that came before it. */
  around(hook: Hook): void {
    this.#hook = this.#hook ? compose(this.#hook, hook) : hook
  }

  /** Resolves once the watcher is live. */
  async watch(given: unknown, initial: boolean, part?: Part, origin?: Origin): Promise<Watcher> {
    const { Feeds, WATCH, Watcher } = await import('./watch')
    if (this.#closing) throw closedError()
    const key = this.#arguments.branch(given)
    const feeds = (this.#feeds ??= new Feeds(this.backend, this.timeout, this.budget))
    const call: Call = { name: 'watch', command: WATCH, args: { key }, deadline: Infinity }
    const start = async (): Promise<Watcher> => {
      const watcher = new Watcher(this.#arguments.namespace, this.#view, this.budget, call.sight)
      try {
        // An outline would show what a codec may hide, and cannot be made from what it encoded.
        await feeds.add(key, watcher, initial, this.encodes ? undefined : part)
      } catch (error) {
        throw this.#closing ? closedError() : this.#explain(error, false)
      }
      return watcher
    }
    if (!origin || !this.#hook) return start()
    return this.#hook({ ...call, origin, checked: () => call }, start) as Promise<Watcher>
  }

  /** Where a key is kept: with no mounts, every key has the same backend. */
  placeOf(given: unknown): Place {
    return placeIn(this.backend, this.#arguments.key(given))
  }

  /** Lets the calls in flight finish, which their deadlines bound. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close())
  }

  #runHooked(hook: Hook, name: string, given: unknown, origin?: Origin): Awaitable<unknown> {
    let call: Call | undefined
    // One verdict for all hooks and for the run, or a call could pass a hook by failing there alone.
    let refusal: Error | undefined
    const checked = (): Call => {
      if (refusal) throw refusal
      try {
        return (call ??= this.#check(name, given))
      } catch (error) {
        throw (refusal = error as Error)
      }
    }
    const attempt = {
      name,
      command: commandNamed(name),
      origin,
      given,
      checked,
      view: this.#view,
    }
    return hook(attempt, () => this.#run(name, given, checked))
  }

  #run(name: string, given: unknown, checked?: () => Call): Awaitable<unknown> {
    this.#calls++
    let call: Call
    try {
      // A hook may have waited since it had the call checked.
      call = checked && !this.#closing ? checked() : this.#check(name, given)
    } catch (error) {
      this.#errors++
      throw error
    }
    let result: Awaitable<unknown>
    try {
      // A store's figures are of the whole tree, which a namespace must neither see nor reset.
      const ownOnly = call.command.resetsCounters && this.#arguments.namespace !== ROOT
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

  async #close(): Promise<void> {
    this.#feeds?.close()
    if (this.#pending > 0) await (this.#drained = deferred()).promise
    await this.backend.close()
  }

  #check(name: string, given: unknown): Call {
    if (this.#closing) throw closedError()
    const command = commandNamed(name)
    if (!isRecord(given))
      throw invalidArgument(`The arguments must be an object; got ${describeKind(given)}.`)
    refuseSlips(name, command, given)
    const args = command.check(given, this.#arguments)
    if (this.#pending >= this.#arguments.limits.pendingCalls) {
      throw unanswered(`${this.#pending} calls are already waiting on the store`, false)
    }
    const stamp = given.$change === undefined ? undefined : { id: given.$change as string }
    if (given.$timeout !== undefined) {
      const timeout = Math.min(parseDuration(given.$timeout, '$timeout'), this.timeout)
      return { name, command, args, deadline: steadyNow() + timeout, stamp, timeout }
    }
    // Memory answers at once, and reading the clock would be a tenth of the call.
    const deadline = this.backend.store?.inMemory ? Infinity : steadyNow() + this.timeout
    return { name, command, args, deadline, stamp }
  }

  #finish(): void {
    if (--this.#pending === 0) this.#drained?.resolve()
  }

  #present(call: Call, reply: unknown): unknown {
    const { command, args } = call
    if (command.resetsCounters)
      return this.#stats(reply as Partial<Stats>, command.resetsCounters(args))
    try {
      return this.#view ? this.#view.reply(reply, call) : reply
    } catch (error) {
      throw this.#failure(call, error)
    }
  }

  #stats(ofStore: Partial<Stats>, reset: boolean): Stats {
    const stats = {
      ...ofStore,
      ...this.backend.cache?.stats(reset),
      calls: this.#calls,
      errors: this.#errors,
      pending: this.#pending,
      watchers: this.#feeds?.watchers ?? 0,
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
