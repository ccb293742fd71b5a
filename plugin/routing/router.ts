import { type Awaitable, isPromise } from '../base/awaitable'
import { quote, RegistryError } from '../base/errors'
import { backgroundTimer } from '../base/time'
import type { Forwarding } from '../doors/seneca/admission'
import { GRACE_MS } from '../doors/seneca/nats/meta'
import { isSenecasOwn, type Pin } from '../doors/seneca/pins'
import type { Message } from '../doors/seneca/types'
import type { Announcer } from './announcer'
import { audienceOf } from './audience'
import { withOrig } from './channels/wire'
import { isOwnKey } from './choice'
import type { Directory } from './directory'
import { Errand, hasNoAction, type Job, type Report } from './errand'
import type { OwnListener, OwnMatch } from './own-listeners'
import type { Routes, Targets } from './routes'
import type { Host, Meta, Reply } from './types'
import { wishesOf } from './wishes'

export interface RouterOptions {
  zone: string | undefined
  /** Milliseconds. */
  wait: number
}

/** What to do with a message in this instance. */
export interface Home {
  /** Takes it where no provider does. Without one, the message fails, after the option `wait`. */
  fallback?: () => void
  /** For a message that needs a provider, and not only observers: the pins that may take it. */
  accepts?: (pin: Pin) => boolean
  /** Where this instance is one of the message's observers. */
  observed?: Own
  /** Where it is one of the providers that `route$` picks among. */
  provided?: Own
}

interface Own extends OwnMatch {
  runLocal: (reply: Reply) => void
}

interface Trip extends Job {
  home: Home
  reply: Reply
  waitsUntil: number
  maySearch: boolean
}

/** The properties that an error may show. Any other may be a secret. */
const NAMING = ['sys', 'role', 'cmd']
const CAUSES_SHOWN = 3
/** While a message waits, a provider that could not be reached is tried this often. */
const LOOK_AGAIN_MS = 100

/** Sends messages to providers. */
export class Router {
  constructor(
    private readonly announcer: Announcer,
    private readonly directory: Directory,
    private readonly routes: Routes,
    private readonly options: RouterOptions,
  ) {}

  mustStay(message: Message, meta: Meta): boolean {
    return Boolean(meta.local) || isSenecasOwn(message) || this.#isDeclined(message, meta)
  }

  /** Or any listener would be a gateway to the whole fleet. */
  #isDeclined(message: Message, meta: Meta): boolean {
    return this.announcer.hasReceived(meta) && message.forward$ === undefined
  }

  route(caller: Host, message: Message, meta: Meta, reply: Reply, home: Home): void {
    const { zone, wait } = this.options
    const now = performance.now()
    // A wait ends in time to be told as `unavailable`, which says that nothing was sent.
    const waitsUntil = now + Math.min(wait, meta.timeout - Math.min(GRACE_MS, meta.timeout / 4))
    const deadline = now + meta.timeout
    try {
      const wishes = wishesOf(message)
      this.#look({
        caller,
        message,
        meta,
        wishes,
        zone,
        deadline,
        hasReachedBus: false,
        home,
        reply,
        waitsUntil,
        maySearch: true,
      })
    } catch (error) {
      reply(error)
    }
  }

  /** `winner` is the pin that has kept the message from a local action. */
  noProvider(message: Message, meta: Meta, winner?: Pin): RegistryError {
    if (message.role === 'transport') {
      const remedy = "Load its plugin, such as 'registry/nats', or 'seneca-transport' on Seneca 4."
      return new RegistryError('unsupported', `No transport takes this listen or client. ${remedy}`)
    }
    const remedy = this.#isDeclined(message, meta)
      ? 'The instance that got it has no action for it. Check the pattern and the pin, or give its listener forward: true.'
      : this.directory.stale
        ? 'The registry cannot be reached, so new providers are unknown. Check the store.'
        : message.route$ && wishesOf(message).tags?.length
          ? 'Check the pattern and route$.tags, or start a service that has them.'
          : 'Check the pattern, or start a service that listens with a pin for it.'
    const kept = winner
      ? ` Its pin ${quote(String(winner))} has had one, so this instance's more general action does not take it.`
      : ''
    const error = new RegistryError(
      'unavailable',
      `No provider for ${nameOf(message)}.${kept} ${remedy}`,
    )
    return this.#unanswered(error, meta)
  }

  /** Tells the sender of a message that came here that it ran no action. */
  #unanswered(error: RegistryError, meta: Meta): RegistryError {
    return this.announcer.hasReceived(meta) ? Object.assign(error, { declined: true }) : error
  }

  #look(trip: Trip): void {
    const { message } = trip
    const following = this.directory.follow(message, () => this.routes.pinsFor(message).length > 0)
    this.#after(following, trip, () => this.#send(trip))
  }

  #after(pending: Awaitable<unknown>, { reply }: Trip, next: () => void): void {
    if (isPromise(pending)) pending.then(next).catch(reply)
    else next()
  }

  #send(trip: Trip): void {
    const { routes } = this
    const { message, wishes, home } = trip
    const { provided, observed } = home
    const accepts = provided ? ({ rank }: Pin) => rank === provided.pin.rank : home.accepts
    const { consumers, observers } = routes.find(message, wishes.tags, accepts)
    if (this.announcer.hasReceived(trip.meta))
      for (const each of [consumers, observers]) keepWithin(each, message.forward$ as Forwarding)
    if (home.accepts && consumers.size === 0) observers.clear()
    const own = provided && takersOf(provided, trip)
    if (own && (wishes.key === undefined || isOwnKey(wishes.key, own, consumers)))
      return provided.runLocal(trip.reply)
    const observe = observed && takersOf(observed, trip) && observed.runLocal
    const ownPlaces = observed && this.announcer.own.places
    const groups =
      observed || observers.size > 0 ? audienceOf(consumers, observers, ownPlaces) : undefined
    if ((groups?.length ?? consumers.size) === 0 && !observe) {
      const search = trip.maySearch ? this.directory.search(message) : undefined
      if (!search) return this.#giveUp(trip)
      trip.maySearch = false
      return this.#after(search, trip, () => this.#look(trip))
    }
    const finish = (report: Report): void => {
      if (!report.causes) return this.#reply(trip, report)
      if (own && performance.now() < trip.deadline) return provided.runLocal(trip.reply)
      // They are all forgotten now, so a more general pin may have its turn.
      const areForgotten = [...consumers.keys(), ...observers.keys()].every(({ doubt }) => doubt)
      if (areForgotten && performance.now() < trip.deadline) this.#send(trip)
      else this.#giveUp(trip, report.causes)
    }
    if (!groups) return new Errand(routes, trip, consumers, finish).run()

    const hear = firstAnswer(groups.length + (observe ? 1 : 0), finish)
    for (const group of groups) new Errand(routes, trip, group, hear).run()
    observe?.((error, result) => hear({ error, result }))
  }

  #reply(
    { reply }: Trip,
    { error, result, meta, isOwn, isLate }: Report & { causes?: never },
  ): void {
    // Seneca's own `action_timeout` is about to come, as on its own transports.
    if (isLate) backgroundTimer(() => reply(error), GRACE_MS)
    else if (error) reply(isOwn ? error : withOrig(error), null, meta)
    else reply(null, result, meta)
  }

  #giveUp(trip: Trip, causes?: string[]): void {
    const { message, meta, home, reply } = trip
    const { naps } = this.routes
    const left = trip.waitsUntil - performance.now()
    if (left > 0 && !naps.ended) {
      trip.maySearch = true
      return this.#after(naps.take(Math.min(left, LOOK_AGAIN_MS)), trip, () => this.#look(trip))
    }
    if (!causes) return home.fallback ? home.fallback() : reply(this.noProvider(message, meta))
    const shown = causes.slice(0, CAUSES_SHOWN).join('; ')
    const text =
      `No provider of ${nameOf(message)} could be reached (${causes.length} tried; ${shown}). ` +
      'The message was not delivered: try again.'
    reply(this.#unanswered(new RegistryError('unavailable', text), meta))
  }
}

/** A message is forwarded once, or two listeners would pass it round and round. */
function keepWithin(targets: Targets, mayReach: Forwarding): void {
  for (const [provider, { pin }] of targets)
    if (provider.announcement.forwards ?? !mayReach(pin.fields)) targets.delete(provider)
}

/** Those of this instance's listeners that the message may go to, if any. */
function takersOf({ listeners }: Own, { wishes }: Trip): OwnListener[] | undefined {
  const takers = listeners.filter((each) => each.takes(wishes.tags))
  return takers.length > 0 ? takers : undefined
}

/** Hears `count` reports, and passes on the first that comes from an action, or else the most telling. */
function firstAnswer(count: number, finish: (report: Report) => void): (report: Report) => void {
  const others: Report[] = []
  let isOver = false
  const isLoss = (report: Report): boolean => !report.causes && report.isOwn === true
  return (report) => {
    if (isOver) return
    const isAnswer =
      !report.causes && !isLoss(report) && !(report.error && hasNoAction(report.error))
    if (!isAnswer && others.push(report) < count) return
    isOver = true
    if (isAnswer) return finish(report)
    const causes = others.flatMap((each) => each.causes ?? [])
    finish(others.find(isLoss) ?? others.find((each) => !each.causes) ?? { causes })
  }
}

function nameOf(message: Message): string {
  const naming = NAMING.filter((name) => ['string', 'number'].includes(typeof message[name]))
  if (naming.length > 0)
    return quote(naming.map((name) => `${name}:${String(message[name])}`).join(','))
  const names = Object.keys(message).filter((name) => !name.endsWith('$'))
  return `a message with ${quote(names.join(','))}`
}
