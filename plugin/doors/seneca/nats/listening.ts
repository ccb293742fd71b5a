import { invalidArgument } from '../../../base/errors'
import type { NatsSettings } from '../../../backends/nats/options'
import { randomId } from '../../../coordination/arguments'
import { Endpoint } from '../../nats/micro'
import { followsFromSubject, isClosed, isCovered, localAction } from '../admission'
import { type Model, parseModel } from '../model'
import { PinIndex } from '../pin-index'
import { isSenecasOwn, isWildcard, Pin, pinsOrAny } from '../pins'
import type { Message, Seneca } from '../types'
import { LONGEST_PIN, mostSpecificFirst, Posting } from './posting'
import { sendsBack } from './relays'
import { plainName, type Subjects } from './subjects'

/** What one `listen` is for: its pins, and the subjects that they take. */
export class Listening {
  readonly model: Model
  readonly forwards: boolean
  /** Ends the subjects that lead to this listener alone. Discovery registers it under this id. */
  readonly id = `nats-${randomId()}`
  readonly ownSubjects: string[] = []
  /** Callers that use discovery then send to `ownSubjects`. */
  isAnnounced = false
  /** Those for the board. Services of one registry hold the same tree, so theirs need no place there. */
  readonly postings: Posting[] = []
  /** Each is `<role>.<cmd>` or `<role>.*`. */
  readonly subjects = new Set<string>()
  readonly pinSubjects: { subject: string; needed: boolean }[] = []
  readonly endpoints = new Map<Posting, Endpoint>()
  readonly #index = new PinIndex<Posting>()

  constructor(
    private readonly seneca: Seneca,
    config: Message,
    private readonly names: Subjects,
    private readonly settings: NatsSettings,
  ) {
    this.model = parseModel(config.model)
    this.forwards = config.forward === true
    for (const pin of pinsOrAny(seneca, config)) this.#addPin(pin)
  }

  /** Whether a pin says more than a subject does. Permissions for the subjects are enough for others. */
  get needsBoard(): boolean {
    const isPlain = (name: string): boolean => name === 'role' || name === 'cmd'
    return this.postings.some(
      ({ pin, isImplied }) => !isImplied && !Object.keys(pin.fields).every(isPlain),
    )
  }

  /** The most specific first. */
  matching(message: Message): Posting[] {
    const found = this.#index.matching(message)
    return found.length > 1 ? found.sort(mostSpecificFirst) : found
  }

  /** The pattern of the action that Seneca would run, unless that is closed to this listener. */
  reachable(message: Message): Message | undefined {
    const { seneca } = this
    const action = localAction(seneca, message)
    if (action ? sendsBack(seneca, action, this.settings) : !this.forwards) return undefined
    const pattern = action?.msgcanon ?? {}
    return isClosed(seneca, pattern, message) ? undefined : pattern
  }

  #addPin(pin: Pin): void {
    if (JSON.stringify(pin.fields).length > LONGEST_PIN)
      throw invalidArgument(`A NATS pin takes ${LONGEST_PIN} characters.`)
    if (isSenecasOwn(pin.fields)) {
      const notice = `The pin ${String(pin)} takes nothing: Seneca's own actions never cross NATS.`
      return this.seneca.log.warn({ kind: 'registry', notice })
    }
    const posting = new Posting(pin, this.model)
    if ([...this.endpoints.keys()].some(({ name }) => name === posting.name)) return
    const subjects = this.#subjectsOf(posting)
    const endpoint = new Endpoint(
      String(pin),
      posting.isDirect ? subjects[0] : posting.subscription,
    )
    this.#add(posting, endpoint, subjects)
    // Or services that differ in their actions, and not in a pin, would get each other's messages.
    if (pin.rank > 0) return
    for (const pattern of this.#actions()) {
      const implied = new Posting(new Pin(this.seneca, pattern), this.model, true)
      this.#add(implied, endpoint, implied.isDirect ? this.#subjectsOf(implied) : [])
    }
  }

  #add(posting: Posting, endpoint: Endpoint, subjects: string[]): void {
    const { pin, isDirect, isImplied, subscription } = posting
    this.#index.add(posting)
    this.endpoints.set(posting, endpoint)
    for (const subject of subjects) this.subjects.add(subject)
    if (pin.fields.role === 'registry') return
    if (!isDirect) posting.addSubjects(subjects)
    this.postings.push(posting)
    const isOnlyWay = subjects.length === 0 && !isImplied && pin.rank > 0
    this.pinSubjects.push({ subject: subscription, needed: isOnlyWay })
    if (!isImplied) this.ownSubjects.push(`${subscription}.${this.id}`)
  }

  /**
   * NATS has no wildcard for part of a name, and `*.*` would take other programs' messages. So
   * other pins than the direct ones take the subjects of the actions that the instance has now.
   */
  #subjectsOf({ pin, isDirect, isOpen }: Posting): string[] {
    const { role, cmd } = pin.fields
    const subjectOf = (start: unknown, end: unknown): string[] => {
      const first = isWildcard(start) ? undefined : this.names.ofRole(start)
      const last = end === undefined || isWildcard(end) ? '*' : plainName(end)
      return first && last ? [`${first}.${last}`] : []
    }
    if (isDirect) return subjectOf(role, cmd)
    // With no pin, the actions stand for themselves.
    if (!isOpen || pin.rank === 0) return []
    const naming = new Pin(this.seneca, { role, cmd })
    return this.#actions().flatMap((action) => {
      const message = { role: action.role ?? role, cmd: action.cmd ?? cmd }
      const fits = naming.matches(message) && isCovered(this.seneca, action, pin, message)
      return fits && (action.role ?? action.cmd) !== undefined && followsFromSubject(action)
        ? subjectOf(message.role, message.cmd)
        : []
    })
  }

  #actions(): Message[] {
    const isOffered = (pattern: Message): boolean =>
      Object.keys(pattern).length > 0 && this.reachable(pattern) !== undefined
    return this.seneca.list().filter(isOffered)
  }
}
