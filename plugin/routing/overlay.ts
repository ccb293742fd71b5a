import { isRecord } from '../base/values'
import { asRelay } from '../doors/seneca/action-errors'
import { isSenecasOwn, Pin } from '../doors/seneca/pins'
import { traceSending } from '../doors/seneca/tracing'
import type { Message } from '../doors/seneca/types'
import type { Announcer } from './announcer'
import type { Directory } from './directory'
import { Precedence } from './precedence'
import type { Router } from './router'
import type { Action, ActionDefinition, Host, Meta, Reply } from './types'

const ROUTE = { sys: 'registry', discovery: 'route' }

/**
 * Lays discovery over Seneca's table of actions, by answering `find`, and adds no pattern for a pin
 * and no catch-all. A pattern could never go again. With a catch-all, Seneca's own `cmd:get` would
 * keep `role:shop,cmd:get` from the action `role:shop`.
 */
export class Overlay {
  readonly #findLocal: (
    pattern: unknown,
    flags?: { exact: boolean },
  ) => ActionDefinition | undefined
  /** A catch-all of the user's that came first. It gets what no provider's pin covers. */
  readonly #fallback: ActionDefinition | undefined
  readonly #template: ActionDefinition
  readonly #noPin: Pin
  readonly #standIns = new WeakMap<Pin, Map<ActionDefinition | undefined, ActionDefinition>>()
  readonly #precedence: Precedence
  readonly #root: Host
  #isAdding = false

  constructor(
    seneca: Host,
    private readonly parts: { router: Router; announcer: Announcer; directory: Directory },
    prefersSpecific: boolean,
  ) {
    const root = (this.#root = seneca.root)
    this.#findLocal = root.find.bind(root)
    this.#fallback = this.#findLocal({}) ?? undefined
    this.#precedence = new Precedence(root, parts.directory, prefersSpecific)
    this.#noPin = new Pin(root, {})
    seneca.add(ROUTE, (_message, reply) => reply())
    this.#template = this.#findLocal(ROUTE) as ActionDefinition
  }

  install(): void {
    const root = this.#root
    // Seneca picks each message's action by `find`, and @seneca/gateway judges by what that gives.
    root.find = (pattern: unknown, flags?: { exact: boolean }) => {
      const local = this.#findLocal(pattern, flags)
      if (flags?.exact || this.#isAdding) return local
      const message = typeof pattern === 'string' ? root.util.Jsonic(pattern) : pattern
      if (!isRecord(message)) return local
      if (!local || local === this.#fallback)
        return this.#standIn(this.#pinFor(message), this.#fallback)
      const pin = this.#rivalOf(local, message)
      return pin ? this.#standIn(pin, local) : local
    }
    // A new action's prior is a local one.
    const { add } = root.order
    const execSync = add.execSync.bind(add)
    add.execSync = (...args) => {
      this.#isAdding = true
      try {
        return execSync(...args)
      } finally {
        this.#isAdding = false
      }
    }
  }

  /** For a message that no local action takes. */
  #pinFor(message: Message): Pin {
    const { directory } = this.parts
    if (message.local$ || isSenecasOwn(message)) return this.#noPin
    const pin = directory.bestPin(message)
    // No message follows a gateway's refusal, so nothing else would look for such a provider.
    if (!pin && Object.keys(message).length > 0) void directory.search(message)
    return pin ?? this.#noPin
  }

  /** The pin by which a message leaves this instance, though a local action could take it. */
  #rivalOf(local: ActionDefinition, message: Message): Pin | undefined {
    const { own } = this.parts.announcer
    if (message.local$ || isSenecasOwn(message)) return undefined
    // A catch-all, such as a client with no pin, is the action of none of this instance's listeners.
    const listens = local.pattern !== ''
    return (
      (listens && own.observes ? own.observersOf(message)?.pin : undefined) ??
      this.#winnerOver(local, message) ??
      (listens && message.route$ !== undefined ? own.consumersOf(message)?.pin : undefined)
    )
  }

  #winnerOver(local: ActionDefinition, message: Message): Pin | undefined {
    const verdict = this.#precedence.over(local, message)
    return verdict && (verdict.pin ?? new Pin(this.#root, local.msgcanon ?? {}))
  }

  /** An action with the pattern of a pin, in place of what Seneca found. */
  #standIn(pin: Pin, local: ActionDefinition | undefined): ActionDefinition {
    const known =
      this.#standIns.get(pin) ?? new Map<ActionDefinition | undefined, ActionDefinition>()
    let standIn = known.get(local)
    if (standIn) return standIn
    const take = this.#take.bind(this)
    const { router } = this.parts
    const func: Action = function discovery(message, reply, meta) {
      const mustStay = router.mustStay(message, meta)
      const go = (done: Reply): void => take(this, local, message, done, meta, mustStay)
      if (mustStay) go(reply)
      else traceSending(meta, reply, go)
    }
    const pattern = String(pin)
    standIn = {
      ...this.#template,
      pattern,
      msgcanon: pin.fields,
      func: asRelay(func),
      hides: local ?? null,
    }
    this.#root.private$.stats.actmap[pattern] ??= { calls: 0, done: 0, fails: 0, time: {} }
    this.#standIns.set(pin, known.set(local, standIn))
    return standIn
  }

  #take(
    caller: Host,
    local: ActionDefinition | undefined,
    message: Message,
    reply: Reply,
    meta: Meta,
    mustStay: boolean,
  ): void {
    const { router, announcer } = this.parts
    const runLocal = (done: Reply): void => void caller.act({ ...message, prior$: local?.id }, done)
    const fallback = (): void => {
      // Asked now, since the search for a provider may have found the pin.
      const verdict = mustStay ? undefined : this.#precedence.over(local, message)
      if (local && !verdict) runLocal(reply)
      // What Seneca does by itself with no action.
      else if (meta.dflt != null) reply(null, meta.dflt)
      else if (!verdict && !this.#root.options().strict.find) reply(null, {})
      else reply(router.noProvider(message, meta, local && verdict?.pin))
    }
    if (mustStay) return fallback()
    const hasAction = local !== undefined && local !== this.#fallback
    const observed = hasAction && local.pattern !== '' && announcer.own.observersOf(message)
    // As an observer, its action takes the place of no other provider.
    if (observed)
      return router.route(caller, message, meta, reply, { observed: { ...observed, runLocal } })
    const needsRule = hasAction || message.sys === 'entity'
    const accepts = needsRule ? this.#precedence.over(local, message)?.accepts : undefined
    if (accepts || !hasAction)
      return router.route(caller, message, meta, reply, { fallback, accepts })
    const provided = announcer.own.consumersOf(message)
    if (provided)
      router.route(caller, message, meta, reply, { provided: { ...provided, runLocal } })
    else runLocal(reply)
  }
}
