import { describe, invalidArgument } from '../../base/errors'
import { isRecord } from '../../base/values'
import type { Message, Seneca } from './types'

/** One pattern, read as Seneca reads it: its values are text, and `*` and `?` are wildcards. */
export class Pin {
  /** In the order of their names. */
  readonly fields: Readonly<Record<string, string>>
  /** More fields rank higher, and then fewer wildcards. */
  readonly rank: number
  readonly #tests: [name: string, accepts: (value: unknown) => boolean][]

  constructor(seneca: Seneca, pattern: Message) {
    const fields = Object.keys(pattern)
      .sort()
      .flatMap((name) => {
        const text = name.includes('$') ? undefined : scalarText(pattern[name])
        return text === undefined ? [] : [[name, text] as const]
      })
    this.fields = Object.fromEntries(fields)
    this.rank = fields.reduce((sum, [, text]) => sum + rankOf(text), 0)
    this.#tests = fields.map(([name, text]) => [name, testFor(seneca, text)])
  }

  matches(message: Message): boolean {
    for (const [name, accepts] of this.#tests) if (!accepts(message[name])) return false
    return true
  }

  toString(): string {
    return Object.entries(this.fields)
      .map(([name, value]) => `${name}:${value}`)
      .join(',')
  }
}

/** Powers of two, so that equal ranks add up equal in any order. */
function rankOf(text: string): number {
  if (text === '*') return 1
  return 1 + (isWildcard(text) ? 2 ** -20 : 2 ** -10)
}

/** Stricter than Seneca, to which any array or object matches any wildcard. */
function testFor(seneca: Seneca, text: string): (value: unknown) => boolean {
  if (text === '*') return (value) => value != null
  if (!isWildcard(text)) return (value) => value === text || scalarText(value) === text
  const glob = seneca.util.Gex(text)
  return (value) => scalarText(value) !== undefined && glob.match(String(value))
}

/** The patterns of a `listen` or `client` call. */
export class Pins {
  readonly each: Pin[]

  constructor(seneca: Seneca, config: Message) {
    this.each = [config.pins ?? config.pin ?? []].flat().map((given: unknown) => {
      const pattern = typeof given === 'string' ? seneca.util.Jsonic(given.trim() || '{}') : given
      if (isRecord(pattern)) return new Pin(seneca, pattern)
      throw invalidArgument(`A pin must be a pattern, such as 'role:shop'; got ${describe(given)}.`)
    })
  }

  matches(message: Message): boolean {
    return this.each.some((pin) => pin.matches(message))
  }
}

/** Those of a `listen` or `client` call, or else the empty pin, which matches every message. */
export function pinsOrAny(seneca: Seneca, config: Message): Pin[] {
  const { each } = new Pins(seneca, config)
  return each.length > 0 ? each : [new Pin(seneca, {})]
}

/** A value as a pattern sees it. Undefined for one that no pattern can hold. */
export function scalarText(value: unknown): string | undefined {
  if (typeof value === 'string') return value
  return typeof value === 'number' || typeof value === 'boolean' ? String(value) : undefined
}

export function isWildcard(value: unknown): boolean {
  return typeof value === 'string' && /[*?]/.test(value)
}

/** Whether a message or a pattern is one of Seneca's own, which never cross a network. */
export function isSenecasOwn({ role, sys }: Message): boolean {
  return role === 'seneca' || role === 'transport' || role === 'options' || sys === 'seneca'
}

/** Nothing for what is no pattern: anyone may have written it to the registry. */
export function parsePin(seneca: Seneca, pin: unknown): Pin | undefined {
  try {
    const pins = typeof pin === 'string' ? new Pins(seneca, { pin }) : undefined
    return pins?.each[0].rank ? pins.each[0] : undefined
  } catch {
    return undefined
  }
}
