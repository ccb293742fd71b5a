import { describe, invalidArgument } from '../../../base/errors'
import { Endpoint } from '../../nats/micro'
import { PinIndex } from '../pin-index'
import { isSenecasOwn, isWildcard, Pin, Pins } from '../pins'
import type { Message, Seneca } from '../types'
import { isCovered, reachable } from './admission'
import { LONGEST_PIN, type Model, mostSpecificFirst, Posting } from './posting'
import { plainName, type Subjects } from './subjects'

/** With the older names that seneca-mesh takes. */
const MODELS = new Map<unknown, Model>([
  ['consume', 'consume'],
  ['actor', 'consume'],
  ['observe', 'observe'],
  ['publish', 'observe'],
])

/** What one `listen` is for: its pins, and the subjects that they take. */
export class Listening {
  readonly model: Model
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
    private readonly servers: string[],
  ) {
    const model = MODELS.get(config.model ?? 'consume')
    if (!model) {
      const got = describe(config.model)
      throw invalidArgument(`The option "model" must be 'consume' or 'observe'; got ${got}.`)
    }
    this.model = model
    const { each } = new Pins(seneca, config)
    for (const pin of each.length > 0 ? each : [new Pin(seneca, {})]) this.#addPin(pin)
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

  subscribesTo(subject: string): boolean {
    return this.subjects.has(subject) || this.subjects.has(subject.replace(/[^.]*$/, '*'))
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
    for (const subject of subjects) this.subjects.add(subject)
    const shown = posting.isDirect ? subjects[0] : posting.subscription
    const endpoint = new Endpoint(String(pin), shown)
    this.#add(posting, endpoint, subjects.length === 0)
    // Or services that differ in their actions, and not in a pin, would get each other's messages.
    if (pin.rank > 0) return
    for (const pattern of this.#actions())
      this.#add(new Posting(new Pin(this.seneca, pattern), this.model, true), endpoint, false)
  }

  #add(posting: Posting, endpoint: Endpoint, needed: boolean): void {
    this.#index.add(posting)
    this.endpoints.set(posting, endpoint)
    if (posting.pin.fields.role === 'registry') return
    this.postings.push(posting)
    this.pinSubjects.push({ subject: posting.subscription, needed })
  }

  /**
   * NATS has no wildcard for part of a name, and `*.*` would take other programs' messages. So
   * other pins than the direct ones take the subjects of the actions that the instance has now.
   */
  #subjectsOf({ pin, isDirect, isOpen }: Posting): string[] {
    const { role, cmd } = pin.fields
    if (isDirect) return [`${this.names.ofRole(role)}.${plainName(cmd) ?? '*'}`]
    if (!isOpen) return []
    const naming = new Pin(this.seneca, { role, cmd })
    return this.#actions()
      .filter((action) => !isWildcard(action.role) && !isWildcard(action.cmd))
      .filter((action) => naming.matches(action) && isCovered(action, pin))
      .flatMap((action) => this.names.of(action) ?? [])
  }

  #actions(): Message[] {
    const isOffered = (pattern: Message): boolean =>
      Object.keys(pattern).length > 0 && reachable(this.seneca, pattern, this.servers) !== undefined
    return this.seneca.list().filter(isOffered)
  }
}
