import { invalidArgument, quote } from './errors'
import { isRecord, tagOf } from './values'

/** What one option must be: words for the message, the test, and whether `notUnset` made it. */
export type Rule = readonly [wanted: string, accepts: (given: unknown) => boolean, notUnset?: true]

export const TEXT: Rule = ['text', (given) => typeof given === 'string' && given !== '']
export const BOOLEAN: Rule = ['true or false', (given) => typeof given === 'boolean']
export const OBJECT: Rule = ['an object', isRecord]
export const FUNCTION: Rule = ['a function', (given) => typeof given === 'function']
export const POSITIVE_INTEGER: Rule = [
  'a whole number above 0',
  (given) => Number.isSafeInteger(given) && (given as number) > 0,
]
export const PEM: Rule = [
  'PEM text or bytes, not a file name',
  (given) =>
    ArrayBuffer.isView(given) || (typeof given === 'string' && given.includes('-----BEGIN')),
]
/** By tag, because Jest and `vm` have their own AbortSignal. */
export const SIGNAL: Rule = ['an AbortSignal', (given) => tagOf(given) === 'AbortSignal']
/** For an option that its own parser checks. */
export const ANY: Rule = ['anything', () => true]

/** For an option whose default would touch other data. It may be left out, but not given empty. */
export function notUnset([wanted, accepts]: Rule): Rule {
  return [wanted, accepts, true]
}

export function refuseUnset(value: unknown, what: string, remedy = 'leave it out'): void {
  if ((value ?? '') !== '') return
  throw invalidArgument(
    `${what} is empty, as from an unset variable. Give it a value, or ${remedy}.`,
  )
}

export function listOf([wanted, accepts]: Rule): Rule {
  return [`a list of ${wanted}`, (given) => Array.isArray(given) && given.every(accepts)]
}

export function oneOf(...choices: string[]): Rule {
  return [`one of ${choices.join(', ')}`, (given) => choices.includes(given as string)]
}

/** Refuses an unknown or malformed option by name, and never shows its value: it may be a secret. */
export function checkOptions<T extends object>(
  given: unknown,
  rules: Record<keyof T, Rule>,
  parent?: string,
): T {
  if (given === undefined) return {} as T
  const what = `The ${parent ?? 'registry'} options`
  if (!isRecord(given)) throw invalidArgument(`${what} must be an object.`)
  // These have no fields of their own, so they would read as every default: memory, and no secret.
  const kind = tagOf(given)
  if (kind === 'Promise') throw invalidArgument(`${what} are a promise. Await it first.`)
  if (kind !== 'Object' && kind !== 'Module')
    throw invalidArgument(`${what} must be a plain object, not a ${kind}.`)
  const checked: Record<string, unknown> = {}
  for (const [name, value] of Object.entries(given)) {
    const fullName = quote(parent ? `${parent}.${name}` : name)
    if (!Object.hasOwn(rules, name)) {
      throw invalidArgument(`Unknown option ${fullName}. Known: ${Object.keys(rules).join(', ')}.`)
    }
    const [wanted, accepts, isNeverUnset] = rules[name as keyof T]
    if (isNeverUnset) refuseUnset(value, `The option ${fullName}`)
    if (value === undefined) continue
    if (value instanceof Promise)
      throw invalidArgument(`The option ${fullName} is a promise. Await it first.`)
    if (!accepts(value)) throw invalidArgument(`The option ${fullName} must be ${wanted}.`)
    checked[name] = value
  }
  return checked as T
}
