import { CANON } from '../doors/seneca/admission'
import { listenCalls } from '../doors/seneca/listeners'
import { Pin, Pins } from '../doors/seneca/pins'
import type { Message } from '../doors/seneca/types'
import type { Directory } from './directory'
import type { ActionDefinition, Host } from './types'

/** That a message belongs to providers, also while there are none. */
export interface Verdict {
  /** The most specific pin that has had a provider. None while that is not known yet. */
  pin?: Pin
  /** Whether the providers of a pin may take it. */
  accepts: (pin: Pin) => boolean
}

const namesEntities = (pattern: Message): boolean => CANON.some((name) => name in pattern)

/** seneca-entity gives it to every instance, and what is saved there is lost with the process. */
const isMemoryStore = (local: ActionDefinition | undefined): boolean =>
  local?.plugin_name === 'mem-store' && !namesEntities(local.msgcanon ?? {})

/** Decides between a local action and the pins of other instances. */
export class Precedence {
  readonly #patterns = new WeakMap<ActionDefinition, Pin>()
  readonly #ownPins = new WeakMap<Message, Pin[]>()

  constructor(
    private readonly root: Host,
    private readonly directory: Directory,
    private readonly prefersSpecific: boolean,
  ) {}

  /** Nothing where the message is this instance's to handle, or no pin for it has had a provider. */
  over(local: ActionDefinition | undefined, message: Message): Verdict | undefined {
    if (local && !this.prefersSpecific) return undefined
    const provided = this.directory.providedPins(message)
    const isInDoubt = isMemoryStore(local) && !this.directory.knowsEveryPin
    if (provided.length === 0 && !isInDoubt) return undefined
    const ownRank = local ? this.#ownRank(message) : 0
    const wins = (pin: Pin): boolean => pin.rank > ownRank && (!local || this.#beats(pin, local))
    const pin = provided.find(wins)
    if (!pin) return isInDoubt && ownRank === 0 ? { accepts: wins } : undefined
    // A provider with a more general pin would keep the entity in another database.
    const least = message.sys === 'entity' ? pin.rank : 0
    return { pin, accepts: (other) => other.rank >= least && wins(other) }
  }

  #beats({ rank, fields }: Pin, local: ActionDefinition): boolean {
    const own = this.#patterns.get(local) ?? new Pin(this.root, local.msgcanon ?? {})
    this.#patterns.set(local, own)
    // A store for all entities has patterns such as `sys:entity,cmd:save`, which only look specific.
    if (own.fields.sys === 'entity' && fields.sys === 'entity' && !namesEntities(own.fields))
      if (namesEntities(fields) || isMemoryStore(local)) return true
    if (rank !== own.rank) return rank > own.rank
    // Seneca breaks a tie by the alphabet.
    return Object.keys(fields).join() < Object.keys(own.fields).join()
  }

  /** Also of a `listen` that has not run yet, so that a provider can use its own actions as it starts. */
  #ownRank(message: Message): number {
    let rank = 0
    for (const config of listenCalls(this.root)) {
      if (config.forward === true || config.model === 'observe') continue
      const pins = this.#ownPins.get(config) ?? new Pins(this.root, config).each
      this.#ownPins.set(config, pins)
      for (const pin of pins) if (pin.rank > rank && pin.matches(message)) rank = pin.rank
    }
    return rank
  }
}
