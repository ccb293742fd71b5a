import { quote, RegistryError } from '../base/errors'
import { Naps } from '../base/time'
import type { Mirror, MirrorChange } from '../coordination/mirror'
import { SERVICES } from '../coordination/services'
import type { Registry } from '../client/registry'
import { logError } from '../doors/seneca/actions'
import { isInternalRole } from '../doors/seneca/pins'
import type { Message } from '../doors/seneca/types'
import type { Announcer } from './announcer'
import { persist } from './persist'
import { type Provider, Routes } from './routes'
import type { Action, Host, Meta, Reply } from './types'

/** The properties that an error may show. Any other may be a secret. */
const NAMING = ['sys', 'role', 'cmd']
const CAUSES_SHOWN = 3

/** Sends each message that no local action takes to a provider. */
export class Router {
  readonly #routes: Routes
  readonly #naps = new Naps()
  #services: Mirror | undefined

  constructor(
    private readonly root: Host,
    private readonly announcer: Announcer,
    ttl: number,
  ) {
    this.#routes = new Routes(root, ttl)
  }

  start(seneca: Host, registry: Registry): Promise<void> {
    this.#catchAll(seneca)
    const report = (error: unknown): void => logError(this.root, error)
    return persist(() => this.#follow(registry, report), this.#naps, report)
  }

  close(): void {
    this.#naps.end()
    this.#services?.stop()
    this.#routes.close()
  }

  async #follow(registry: Registry, onError: (error: unknown) => void): Promise<void> {
    const onStale = (stale: boolean): void => this.#routes.setStale(stale)
    const services = (this.#services = await registry.mirror(SERVICES, { onStale, onError }))
    const take = (change: MirrorChange): void => {
      if (!this.announcer.ownKeys.has(change.key)) this.#routes.take(change)
    }
    for (const entry of services.entries()) take({ type: 'set', ...entry })
    services.subscribe(take)
  }

  /**
   * One catch-all, and no pattern for each pin: any local action then wins, a route can go again,
   * and Seneca's own `cmd:get` cannot hide a pin's `cmd:*`.
   */
  #catchAll(seneca: Host): void {
    const { root } = this
    const hasFallback = Boolean(root.find({}))
    const choose = this.#choose.bind(this)
    const forward = this.#forward.bind(this)
    const noProvider = this.#noProvider.bind(this)

    const discover: Action = function (message, reply, meta) {
      // With the option `prior.direct`, only the action that came before tells of a prior call.
      const isPrior = Boolean(meta.prior) || root.find(message)?.func !== discover
      const providers = isPrior ? [] : choose(message, meta)
      if (providers.length > 0)
        forward(this, providers, message, meta).then((outcome) => reply(...outcome), reply)
      else if (hasFallback) this.prior(message, reply)
      // What Seneca does by itself with no action, or no prior one.
      else if (meta.dflt != null || isPrior) reply(null, meta.dflt)
      else if (!root.options().strict.find) reply(null, {})
      else reply(noProvider(message, meta))
    }
    seneca.add({}, discover)

    // A catch-all makes `has` true of every pattern, which misleads plugins that ask.
    const { has } = root
    root.has = function (pattern) {
      const isCaught = this.find(pattern, { exact: true })?.func === discover
      return isCaught ? hasFallback : has.call(this, pattern)
    }
    // It is also in every `list`, so any `wrap` would cover it, and end all routing.
    const list = root.list.bind(root)
    root.list = (pattern) => {
      const all = list(pattern)
      return root.find({})?.func === discover ? all.filter((each) => Object.keys(each).length) : all
    }
  }

  #choose(message: Message, meta: Meta): Provider[] {
    const staysHere =
      meta.local ||
      isInternalRole(message.role) ||
      message.sys === 'seneca' ||
      // Providers would pass a message that none of them knows round and round.
      this.announcer.attracted(meta)
    return staysHere ? [] : this.#routes.choose(message)
  }

  async #forward(
    caller: Host,
    providers: Provider[],
    message: Message,
    meta: Meta,
  ): Promise<Parameters<Reply>> {
    const causes: string[] = []
    for (const provider of providers) {
      const outcome = await provider.channel.send(caller, message, meta)
      if ('reply' in outcome) return outcome.reply
      provider.failedAt = performance.now()
      causes.push(`${provider.channel.name}: ${outcome.undelivered}`)
      if (Date.now() >= meta.start + meta.timeout) break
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
      ? 'The instance that got it has no action for it. Check the pattern, and the pin.'
      : (this.#services?.stale ?? true)
        ? 'The registry cannot be reached, so new providers are unknown. Check the store.'
        : 'Check the pattern, or start a service that listens with a pin for it.'
    return new RegistryError('unavailable', `No provider for ${nameOf(message)}. ${remedy}`)
  }
}

function nameOf(message: Message): string {
  const naming = NAMING.filter((name) => ['string', 'number'].includes(typeof message[name]))
  if (naming.length > 0)
    return quote(naming.map((name) => `${name}:${String(message[name])}`).join(','))
  const names = Object.keys(message).filter((name) => !name.endsWith('$'))
  return `a message with ${quote(names.join(','))}`
}
