import { RegistryError } from '../base/errors'
import { isRealDay } from '../base/time'
import { formatPath } from '../base/values'
import { tagOf } from '../base/values'
import { copyOf, isPlainObject } from './values'

type Path = readonly (string | number)[]

const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i
const WHOLE = /^[+-]?\d{1,1000}$/
const ISO_DATE = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/
const BOOLEANS = new Map([
  ['true', true],
  ['false', false],
  ['1', true],
  ['0', false],
])

const WANTED: Record<string, string> = {
  String: 'text',
  Number: 'a number',
  Boolean: 'true or false',
  BigInt: 'a whole number',
  Date: 'a date such as 2030-01-31 or 2030-01-31T12:00:00Z',
  Array: 'a JSON array',
  Object: 'a JSON object',
}

/**
 * Gives `value` the type of `model`, or throws. The error names the place and never the value,
 * which may be a secret.
 */
export function conform(value: unknown, model: unknown, name: string, path: Path = []): unknown {
  // Such a default says nothing of its type.
  if (model == null) return value
  const kind = tagOf(model)
  const converted = tagOf(value) === kind ? value : convert(value, kind)
  if (tagOf(converted) !== kind || isInvalid(converted, model)) {
    throw new RegistryError(
      'invalid_value',
      `The setting ${formatPath(name, path)} must be ${WANTED[kind] ?? `a ${kind}`}, as its ` +
        'default is. Correct it or remove it.',
    )
  }
  if (Array.isArray(model)) {
    const itemModel = commonModel(model)
    return (converted as unknown[]).map((item, i) => conform(item, itemModel, name, [...path, i]))
  }
  if (!isPlainObject(model)) return converted
  const given = converted as Record<string, unknown>
  const known = Object.entries(model).map(([field, fallback]): [string, unknown] => [
    field,
    Object.hasOwn(given, field) && given[field] !== undefined
      ? conform(given[field], fallback, name, [...path, field])
      : copyOf(fallback),
  ])
  return { ...given, ...Object.fromEntries(known) }
}

/** What the items of a list must be. A sample object gives its kind alone, and lends no fields. */
function commonModel(items: unknown[]): unknown {
  const [first] = items
  if (!items.every((item) => tagOf(item) === tagOf(first))) return undefined
  if (Array.isArray(first)) return []
  return isPlainObject(first) ? {} : first
}

function isInvalid(value: unknown, model: unknown): boolean {
  const isNaN = (given: unknown): boolean =>
    ['Number', 'Date'].includes(tagOf(given)) && Number.isNaN(Number(given))
  return isNaN(value) && !isNaN(model)
}

/** Undefined where the value has no plain meaning as that kind. */
function convert(value: unknown, kind: string): unknown {
  if (!['string', 'number', 'boolean', 'bigint'].includes(typeof value)) return undefined
  const text = String(value).trim()
  switch (kind) {
    case 'String':
      return text
    case 'Number':
      return toNumber(text)
    case 'Boolean':
      return BOOLEANS.get(text.toLowerCase())
    case 'BigInt':
      return WHOLE.test(text) ? BigInt(text) : undefined
    case 'Date':
      return toDate(text)
    case 'URL':
      return URL.canParse(text) ? new URL(text) : undefined
    default:
      try {
        return JSON.parse(text)
      } catch {
        return undefined
      }
  }
}

function toNumber(text: string): number | undefined {
  const number = DECIMAL.test(text) ? Number(text) : NaN
  const losesDigits = WHOLE.test(text) && !Number.isSafeInteger(number)
  return Number.isFinite(number) && !losesDigits ? number : undefined
}

function toDate(text: string): Date | undefined {
  const day = ISO_DATE.exec(text)?.[1]
  return day && isRealDay(day) ? new Date(text) : undefined
}
