import { type Awaitable, isPromise, then } from '../base/awaitable'
import { isUnanswered, messageOf, quote, RegistryError } from '../base/errors'
import { isSenecasOwn } from '../doors/seneca/pins'
import type { Message } from '../doors/seneca/types'
import type { Announcer } from './announcer'
import type { Directory } from './directory'
import type { Provider, Routes } from './routes'
import type { Action, Host, Meta, Reply } from './types'

/** What to reply with, or undefined where no provider takes the message. */
type Routed = Parameters<Reply> | undefined

/** The properties that an error may show. Any other may be a secret. */
const NAMING = ['sys', 'role', 'cmd']
const CAUSES_SHOWN = 3
const NO_ACTION = 'The instance that got it has no action for it.'

/** Sends each message that no local action takes to a provider. */
export class Router {
  constructor(
    private readonly root: Host,
    private readonly announcer: Announcer,
    private readonly directory: Directory,
    private readonly routes: Routes,
  ) {}

  /**
   * One catch-all, and no pattern for each pin: any local action then wins, a route can go again,
   * and Seneca's own `cmd:get` cannot hide a pin's `cmd:*`.
   */
  catchAll(seneca: Host): void {
    const { root } = this
    const hasFallback = Boolean(root.find({}))
    const route = this.#route.bind(this)
    const noProvider = this.#noProvider.bind(this)

    const discover: Action = function (message, reply, meta) {
      // With the option `prior.direct`, only the action that came before tells of a prior call.
      const isPrior = Boolean(meta.prior) || root.find(message)?.func !== discover
      const finish = (routed: Routed): void => {
        if (routed) reply(...routed)
        else if (hasFallback) this.prior(message, reply)
        // What Seneca does by itself with no action, or no prior one.
        else if (meta.dflt != null || isPrior) reply(null, meta.dflt)
        else if (!root.options().strict.find) reply(null, {})
        else reply(noProvider(message, meta))
      }
      const routed = isPrior ? undefined : route(this, message, meta)
      if (isPromise(routed)) routed.then(finish, reply)
      else finish(routed)
    }
    seneca.add({}, discover)

    // A catch-all makes `has` true of every pattern, which misleads plugins that ask.
    const { has } = root
    root.has = function (pattern) {
      const isCaught = (this as Host).find(pattern, { exact: true })?.func === discover
      return isCaught ? hasFallback : has.call(this, pattern)
    }
    // It is also in every `list`, so any `wrap` would cover it, and end all routing.
    const list = root.list.bind(root)
    root.list = (pattern) => {
      const all = list(pattern)
      return root.find({})?.func === discover ? all.filter((each) => Object.keys(each).length) : all
    }
  }

  #route(caller: Host, message: Message, meta: Meta): Awaitable<Routed> {
    const staysHere =
      meta.local ||
      isSenecasOwn(message) ||
      // Providers would pass a message that none of them knows round and round.
      this.announcer.attracted(meta)
    if (staysHere) return undefined
    const deadline = performance.now() + meta.timeout
    return then(this.#choose(message), (providers) =>
      providers.length > 0 ? this.#forward(caller, providers, message, meta, deadline) : undefined,
    )
  }

  #choose(message: Message, maySearch = true): Awaitable<Provider[]> {
    const { directory, routes } = this
    return then(
      directory.follow(message, () => routes.has(message)),
      () => {
        const providers = routes.choose(message)
        const search = providers.length === 0 && maySearch ? directory.search(message) : undefined
        return search?.then(() => this.#choose(message, false)) ?? providers
      },
    )
  }

  async #forward(
    caller: Host,
    providers: Provider[],
    message: Message,
    meta: Meta,
    deadline: number,
  ): Promise<Routed> {
    const causes: string[] = []
    for (const provider of providers) {
      // The caller has been told of a timeout by now, and expects nothing more to be done.
      if (performance.now() >= deadline) break
      const outcome = await provider.channel.send(caller, message, meta)
      if ('reply' in outcome) {
        if (provider.doubt && isSilence(outcome.reply[0])) this.routes.failed(provider)
        return outcome.reply
      }
      this.routes.failed(provider)
      causes.push(`${provider.channel.name}: ${outcome.undelivered}`)
    }
    if (causes.length === providers.length && providers.every(({ doubt }) => doubt)) {
      // They are all forgotten now, so a more general pin may have its turn.
      const others = this.routes.choose(message)
      return others.length > 0 ? this.#forward(caller, others, message, meta, deadline) : undefined
    }
    const shown = causes.slice(0, CAUSES_SHOWN).join('; ')
    throw new RegistryError(
      'unavailable',
      `No provider of ${nameOf(message)} could be reached (${causes.length} tried; ${shown}). ` +
        'The message was not delivered: try again.',
    )
  }

  #noProvider(message: Message, meta: Meta): RegistryError {
    if (message.role === 'transport') {
      const remedy = "Load its plugin, such as 'registry/nats', or 'seneca-transport' on Seneca 4."
      return new RegistryError('unsupported', `No transport takes this listen or client. ${remedy}`)
    }
    const remedy = this.announcer.attracted(meta)
      ? `${NO_ACTION} Check the pattern, and the pin.`
      : this.directory.stale
        ? 'The registry cannot be reached, so new providers are unknown. Check the store.'
        : 'Check the pattern, or start a service that listens with a pin for it.'
    return new RegistryError('unavailable', `No provider for ${nameOf(message)}. ${remedy}`)
  }
}

/** Whether an error says that the provider is not there, or that another has its port. */
function isSilence(error: unknown): boolean {
  return isUnanswered(error) || messageOf(error).includes(NO_ACTION)
}

function nameOf(message: Message): string {
  const naming = NAMING.filter((name) => ['string', 'number'].includes(typeof message[name]))
  if (naming.length > 0)
    return quote(naming.map((name) => `${name}:${String(message[name])}`).join(','))
  const names = Object.keys(message).filter((name) => !name.endsWith('$'))
  return `a message with ${quote(names.join(','))}`
}
