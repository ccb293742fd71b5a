import { describe, invalidArgument } from '../../base/errors'
import type { Message, Seneca } from './types'

/** The patterns of a `listen` or `client` call. */
export class Pins {
  readonly list: Message[]
  readonly #matcher: ReturnType<Seneca['util']['Patrun']>[]

  constructor(seneca: Seneca, config: Message) {
    const given = [config.pins ?? config.pin ?? []].flat() as (string | Message)[]
    this.list = given.map((pin) => (typeof pin === 'string' ? seneca.util.Jsonic(pin) : pin))
    // One matcher for each pin: in a shared one, an exact value hides a wildcard beside it.
    this.#matcher = this.list.map((pin) => {
      const matcher = seneca.util.Patrun({ gex: true })
      matcher.add(pin, true)
      return matcher
    })
  }

  matches(message: Message): boolean {
    return this.#matcher.some((matcher) => matcher.find(message))
  }

  requireRoles(): void {
    if (this.list.length > 0 && this.list.every((pin) => pin.role !== undefined)) return
    const got = this.list.length === 0 ? 'none' : describe(JSON.stringify(this.list))
    throw invalidArgument(`A NATS pin needs a role, such as 'role:registry'; got ${got}.`)
  }
}

export function isWildcard(value: unknown): boolean {
  return typeof value === 'string' && /[*?]/.test(value)
}

/** Seneca's own roles, which no wildcard may open to the network. */
export function isInternalRole(role: unknown): boolean {
  return role === 'seneca' || role === 'transport' || role === 'options'
}

/** Nothing for what is no pattern: anyone may have written it to the registry. */
export function parsePin(seneca: Seneca, pin: unknown): Pins | undefined {
  try {
    const pins = typeof pin === 'string' ? new Pins(seneca, { pin }) : undefined
    const pattern = pins?.list[0]
    return typeof pattern === 'object' && Object.keys(pattern).length > 0 ? pins : undefined
  } catch {
    return undefined
  }
}
