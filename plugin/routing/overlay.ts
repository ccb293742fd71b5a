import { isRecord } from '../base/values'
import { isSenecasOwn, Pin } from '../doors/seneca/pins'
import type { Message } from '../doors/seneca/types'
import type { Announcer } from './announcer'
import type { Directory } from './directory'
import type { Router } from './router'
import type { Action, ActionDefinition, Host, Meta, Reply } from './types'

const CANON = ['zone', 'base', 'name']

/**
 * Lays discovery over Seneca's own table of actions. It is one catch-all, and no pattern for each
 * pin: any local action then wins, a route can go again, and Seneca's `cmd:get` hides no `cmd:*`.
 */
export class Overlay {
  readonly #findLocal: (pattern: unknown, flags?: { exact: boolean }) => ActionDefinition | undefined
  readonly #hasFallback: boolean
  readonly #standIns = new WeakMap<Pin, WeakMap<ActionDefinition, ActionDefinition>>()
  readonly #localPins = new WeakMap<ActionDefinition, Pin>()
  #catchAll: ActionDefinition | undefined
  #isAdding = false
  #hasWarned = false

  constructor(
    private readonly root: Host,
    private readonly parts: { router: Router; announcer: Announcer; directory: Directory },
    private readonly prefersSpecific: boolean,
  ) {
    this.#findLocal = root.find.bind(root)
    this.#hasFallback = Boolean(root.find({}))
  }

  install(seneca: Host): void {
    const { root } = this
    const discover = this.#discover.bind(this)
    seneca.add({}, function discovery(message, reply, meta) {
      discover(this, message, reply, meta)
    })
    const catchAll = (this.#catchAll = this.#findLocal({}))

    // Seneca picks each message's action by `find`, and @seneca/gateway judges by what that gives.
    root.find = (pattern: unknown, flags?: { exact: boolean }) => {
      const local = this.#findLocal(pattern, flags)
      if (!local || flags?.exact || this.#isAdding) return local
      const message = typeof pattern === 'string' ? root.util.Jsonic(pattern) : pattern
      return (isRecord(message) && this.#standInFor(local, message)) || local
    }
    // A new action's prior is the local one.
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
    // A catch-all makes `has` true of every pattern, which misleads plugins that ask.
    const has = root.has.bind(root)
    root.has = (pattern) =>
      this.#findLocal(pattern, { exact: true }) === catchAll ? this.#hasFallback : has(pattern)
    // It is also in every `list`, so any `wrap` would cover it, and end all routing.
    const list = root.list.bind(root)
    root.list = (pattern) => {
      const all = list(pattern)
      return this.#findLocal({}) === catchAll ? all.filter((each) => Object.keys(each).length) : all
    }
  }

  /** An action with the pattern of a discovered pin, where the message may go to a provider. */
  #standInFor(local: ActionDefinition, message: Message): ActionDefinition | undefined {
    const { announcer, directory } = this.parts
    const isCaught = local === this.#catchAll
    const mayLose = this.prefersSpecific || (message.sys === 'entity' && !this.#hasWarned)
    if (!isCaught && !mayLose && !announcer.observes) return undefined
    if (message.local$ || isSenecasOwn(message)) return undefined
    if (isCaught) {
      const pin = directory.bestPin(message)
      // No message follows a gateway's refusal, so nothing else would look for such a provider.
      if (!pin && Object.keys(message).length > 0) void directory.search(message)
      return pin && this.#standIn(pin, local)
    }
    const observed = announcer.observedPin(message)
    if (observed) return this.#standIn(observed, local)
    const pin = mayLose ? directory.bestPin(message, this.#beats(local, message)) : undefined
    if (!pin || this.prefersSpecific) return pin && this.#standIn(pin, local)
    this.#hasWarned = true
    const notice =
      `A provider has the pin ${String(pin)}, but these entities stay in this instance's own ` +
      "store. To send them there, give registry/discovery the option prefer: 'specific'."
    this.root.log.warn({ kind: 'registry', notice })
    return undefined
  }

  #standIn(pin: Pin, hides: ActionDefinition): ActionDefinition {
    const known = this.#standIns.get(pin) ?? new WeakMap<ActionDefinition, ActionDefinition>()
    let standIn = known.get(hides)
    if (standIn) return standIn
    const catchAll = this.#catchAll as ActionDefinition
    const contest = this.#contest.bind(this)
    const func: Action = function discovery(message, reply, meta) {
      contest(this, hides, message, reply, meta)
    }
    const [pattern, msgcanon] = [String(pin), pin.fields]
    standIn = { ...catchAll, pattern, msgcanon, hides, ...(hides !== catchAll && { func }) }
    this.root.private$.stats.actmap[pattern] ??= { calls: 0, done: 0, fails: 0, time: {} }
    this.#standIns.set(pin, known.set(hides, standIn))
    return standIn
  }

  /** Gives the test of whether a pin is more specific than a local action, and than this instance's own pins. */
  #beats(local: ActionDefinition, message: Message): (pin: Pin) => boolean {
    const own = this.#localPins.get(local) ?? new Pin(this.root, local.msgcanon ?? {})
    this.#localPins.set(local, own)
    const ownRank = this.parts.announcer.rankFor(message)
    const names = Object.keys(own.fields)
    return ({ rank, fields }) => {
      if (rank <= ownRank) return false
      if (rank !== own.rank) return rank > own.rank
      // A store for all entities has `sys:entity,cmd:save`, as long as a pin for one base.
      if (own.fields.sys === 'entity' && !CANON.some((name) => name in own.fields))
        return CANON.some((name) => name in fields)
      // Seneca breaks a tie by the alphabet.
      return Object.keys(fields).join() < names.join()
    }
  }

  /** For a message that no local action takes. */
  #discover(caller: Host, message: Message, reply: Reply, meta: Meta): void {
    const { router } = this.parts
    // With the option `prior.direct`, only the action that came before tells of a prior call.
    const isPrior = Boolean(meta.prior) || this.#findLocal(message) !== this.#catchAll
    const fallback = (): void => {
      if (this.#hasFallback) caller.prior(message, reply)
      // What Seneca does by itself with no action, or no prior one.
      else if (meta.dflt != null || isPrior) reply(null, meta.dflt)
      else if (!this.root.options().strict.find) reply(null, {})
      else reply(router.noProvider(message, meta))
    }
    if (isPrior || router.mustStay(message, meta)) fallback()
    else router.route(caller, message, meta, reply, { fallback })
  }

  /** For a message that a local action could take. */
  #contest(caller: Host, local: ActionDefinition, message: Message, reply: Reply, meta: Meta): void {
    const { router, announcer } = this.parts
    const runLocal = (done: Reply): void => void caller.act({ ...message, prior$: local.id }, done)
    const fallback = (): void => runLocal(reply)
    if (router.mustStay(message, meta)) return fallback()
    const observed = announcer.observedPin(message)
    // As an observer, its action takes the place of no other provider.
    const home = observed
      ? { observe: announcer.isResting(observed) ? undefined : runLocal }
      : { fallback, accepts: this.#beats(local, message) }
    router.route(caller, message, meta, reply, home)
  }
}
