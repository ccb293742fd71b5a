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
    this.rank = fields.length + fields.filter(([, text]) => !isWildcard(text)).length / 1000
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
export function parsePin(seneca: Seneca, pin: unknown): Pins | undefined {
  try {
    const pins = typeof pin === 'string' ? new Pins(seneca, { pin }) : undefined
    return pins?.each[0].rank ? pins : undefined
  } catch {
    return undefined
  }
}
