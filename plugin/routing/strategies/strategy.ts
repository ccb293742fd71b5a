import type { Message } from '../../doors/seneca/types'

/** One listener that a message may go to. */
export interface Candidate {
  /** The name that it is registered under. */
  readonly service: string
  /** Its id there. */
  readonly id: string
  /** Its transport, such as `web`. */
  readonly type: string
  /** Its host. Across NATS it has none. */
  readonly host?: string
  /** Its port. Across NATS it has none. */
  readonly port?: number
  /** Its share of the calls. The default is 1. */
  readonly weight: number
  /** The tags that it announced. */
  readonly tags: readonly string[]
  /** The zone that it announced. */
  readonly zone?: string
  /** This caller's messages that it has not answered yet. */
  readonly inFlight: number
}

/** Shares the messages of one pin among its providers. Each pin has an instance of its own. */
export interface Strategy {
  /** The one to send to, of at least one. Their weights are all above 0, or all 0. */
  select<T extends Candidate>(candidates: readonly T[], message: Message): T
}

/** Where all weigh nothing, they weigh the same. */
export function weightOf({ weight }: Pick<Candidate, 'weight'>): number {
  return weight || 1
}
