import type { NatsConnection, Subscription } from 'nats'
import { backgroundTimer, type Timer } from '../../../base/time'
import { MODE_HEADERS } from '../../../backends/nats/wire'
import { PinIndex } from '../pin-index'
import type { Message, Seneca } from '../types'
import { BoardLink, type Echo } from './board-link'
import { mostSpecificFirst, Posting } from './posting'
import { ROOT } from './subjects'

const NEWS = `${ROOT}.pins.news`
const LIST = `${ROOT}.pins.list`
const WHO = `${ROOT}.pins.who`

/** One listener of each pin repeats it this often, for those who were cut off when it was new. */
const REPEAT_MS = 30_000
const FORGET_MS = 4 * REPEAT_MS
/** A frozen listener may get the question, so it is asked again. */
const LIST_TRIES = 4
const MOST_POSTINGS = 20_000

interface Entry {
  readonly posting: Posting
  heardAt: number
}

/**
 * The pins of all listeners on one NATS. A listener tells of its own before it is ready, so each
 * later message finds the others informed. A pin is forgotten when NATS says that nobody has it.
 */
export class Board {
  readonly #entries = new Map<string, Entry>()
  readonly #index = new PinIndex<Posting>()
  readonly #ownNames: Set<string>
  #link: BoardLink | undefined
  #duties: Subscription[] = []
  #isNew = false
  #hasLeft = false
  #timer: Timer | undefined

  /** A client has no postings of its own, and only reads. */
  constructor(
    private readonly seneca: Seneca,
    private readonly inboxPrefix: string | undefined,
    private readonly own: Posting[] = [],
    private onForbidden?: (subject: string) => void,
  ) {
    this.#ownNames = new Set(own.map(({ name }) => name))
  }

  async join(connection: NatsConnection): Promise<void> {
    const link = new BoardLink(connection, this.inboxPrefix, ({ pins }) => this.#learn(pins))
    this.#link = link
    link.on(NEWS, (news, reply) => this.#hear(link, news, reply))
    await this.#enter(link)
  }

  /** Undoes `leave`. */
  async return(): Promise<void> {
    this.#hasLeft = false
    if (this.#link && !this.#link.isClosed) await this.#enter(this.#link)
  }

  async #enter(link: BoardLink): Promise<void> {
    const own = this.#hasLeft ? [] : this.own
    this.#isNew = true
    // Those on a connection whose server is shutting down.
    const before = this.#duties
    this.#duties = own.map(({ name }) =>
      link.on(`${WHO}.${name}`, (_, reply) => link.answer(reply, [])),
    )
    this.#tell(own)
    for (let tries = 0; tries < LIST_TRIES; tries++) if ((await link.ask(LIST)) !== 'silence') break
    if (link.isClosed) return
    if (own.length > 0) {
      this.#duties.push(link.on(LIST, (_, reply) => link.answer(reply, this.#all()), ROOT))
      // A client that came meanwhile has missed the news, and may have found nobody to ask.
      this.#tell(own)
      await link.flush()
    }
    for (const duty of before) duty.unsubscribe()
    this.#isNew = false
    this.#keepUp(link)
  }

  /** Whether others can learn of this listener's pins. */
  get isListed(): boolean {
    return this.#link?.allows(NEWS) ?? false
  }

  forbidden(subject: string): boolean {
    if (!this.#link?.forbid(subject) && !subject.startsWith(`${ROOT}.`)) return false
    // Once is enough.
    this.onForbidden?.(subject)
    this.onForbidden = undefined
    return true
  }

  async leave(): Promise<void> {
    const link = this.#hasLeft ? undefined : this.#link
    this.#hasLeft = true
    clearTimeout(this.#timer)
    for (const duty of this.#duties.splice(0)) duty.unsubscribe()
    if (!link) return
    // A monitor on `>` keeps NATS from saying that nobody has a pin, so its last listener says it.
    const echoes = await Promise.all(this.own.map((posting) => this.#askWho(posting)))
    const gone = this.own.filter((_, index) => echoes[index] === 'silence')
    if (gone.length > 0) link.tell(NEWS, 'gone', gone)
  }

  /** The most specific first. This listener's own are among them only if another has them too. */
  matching(message: Message): Posting[] {
    const found = this.#index.matching(message)
    return found.length > 1 ? found.sort(mostSpecificFirst) : found
  }

  /** Nobody was on its subject at `when`, by `performance.now()`. Later news of it stands. */
  forget({ name }: Posting, when = Infinity): void {
    const entry = this.#entries.get(name)
    if (!entry || entry.heardAt > when) return
    this.#entries.delete(name)
    this.#index.delete(entry.posting)
  }

  /** False only where it is certain that no other listener has any of these. */
  async isHeld(postings: Posting[]): Promise<boolean> {
    const echoes = await Promise.all(postings.map((posting) => this.#askWho(posting)))
    return echoes.some((echo) => echo !== 'nobody')
  }

  /**
   * Whether a listener that tells of no pin is on a subject, such as one of version 1.0. Any such
   * refuses an empty batch. Undefined where it is forbidden to ask.
   */
  async askForStranger(subject: string): Promise<boolean | undefined> {
    const echo = await this.#link?.ask(subject, '[]', MODE_HEADERS.batch)
    return echo === 'forbidden' ? undefined : echo === 'answered'
  }

  async #askWho(posting: Posting): Promise<Echo | undefined> {
    const when = performance.now()
    const echo = await this.#link?.ask(`${WHO}.${posting.name}`)
    if (echo === 'nobody') this.forget(posting, when)
    return echo
  }

  #hear(link: BoardLink, { pins, gone }: Message, reply?: string): void {
    this.#learn(pins)
    const lost = itemsOf(gone).flatMap((item) => Posting.from(this.seneca, item) ?? [])
    for (const posting of lost) this.forget(posting)
    this.#tell(lost.filter(({ name }) => this.#ownNames.has(name)))
    // Until this one answers for the list, a newcomer could not learn of it from there.
    if (this.#isNew && !this.#hasLeft && this.own.length > 0) link.answer(reply, this.own)
  }

  #learn(items: unknown): void {
    for (const item of itemsOf(items)) {
      const posting = Posting.from(this.seneca, item)
      if (!posting) continue
      const { age } = item as Message
      const heardAt = performance.now() - (typeof age === 'number' ? Math.max(0, age) : 0)
      const known = this.#entries.get(posting.name)
      if (known) {
        known.heardAt = Math.max(known.heardAt, heardAt)
        known.posting.addSubjects(posting.subjects)
      } else if (this.#entries.size < MOST_POSTINGS) {
        this.#entries.set(posting.name, { posting, heardAt })
        this.#index.add(posting)
      }
    }
  }

  #tell(postings: Posting[]): void {
    if (postings.length > 0 && !this.#hasLeft) this.#link?.tell(NEWS, 'pins', postings)
  }

  #all(): object[] {
    const now = performance.now()
    const others = [...this.#entries.values()]
      .filter(({ posting }) => !this.#ownNames.has(posting.name))
      .map(({ posting, heardAt }) => ({ ...posting.toJSON(), age: Math.round(now - heardAt) }))
    return [...this.own, ...others]
  }

  /** A listener that has heard its pin from another stays quiet, so replicas add no traffic. */
  #keepUp(link: BoardLink): void {
    clearTimeout(this.#timer)
    if (link.isClosed || this.#hasLeft) return
    const pause = REPEAT_MS * (1 + Math.random() / 4)
    this.#timer = backgroundTimer(() => {
      const ageOf = ({ name }: Posting): number =>
        performance.now() - (this.#entries.get(name)?.heardAt ?? -Infinity)
      this.#tell(this.own.filter((posting) => ageOf(posting) > pause))
      for (const { posting } of this.#entries.values())
        if (ageOf(posting) > FORGET_MS && !link.isClosed) this.forget(posting)
      this.#keepUp(link)
    }, pause)
  }
}

function itemsOf(given: unknown): unknown[] {
  return Array.isArray(given) ? given : []
}
