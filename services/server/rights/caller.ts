import type { Origin } from '../../../plugin/internal'
import { Rights } from './rights'

/** Whoever presents one token. Requests under way see a change of its rights at once. */
export class Caller {
  /** Where the service has no tokens, and across a NATS that it trusts. */
  static readonly ANYONE = new Caller(Rights.ALL)
  /** Until a request's token is checked. */
  static readonly NOBODY = new Caller(Rights.NONE)

  /** Each is called when the rights change. */
  readonly onChange = new Set<() => void>()

  constructor(
    public rights: Rights,
    /** Its name in the tokens file. */
    readonly name?: string,
    /** Its name in the audit. */
    readonly label = name,
  ) {}

  grant(rights: Rights): void {
    if (rights.equals(this.rights)) return
    this.rights = rights
    for (const listener of this.onChange) listener()
  }
}

/** The origin of each call that comes through one of the service's doors. */
export interface Visit extends Origin {
  readonly caller: Caller
  /** Its IP address. NATS does not tell. */
  readonly client?: string
}
