import { quote, RegistryError } from './errors'
import { exceedsBytes } from './limits'

/** The JSON text of `value`, refusing whatever JSON would change without a word. */
export function encodeJson(
  value: unknown,
  name: string,
  maxBytes: number,
  maxDepth: number,
): string {
  try {
    inspect(value, '', maxDepth, maxBytes)
    const json = JSON.stringify(value)
    if (exceedsBytes(json, maxBytes)) throw new Flaw('size')
    return json
  } catch (error) {
    if (error instanceof Flaw) throw explain(error, name, maxBytes, maxDepth)
    const cause = quote(String(error))
    throw new RegistryError('invalid_value', `The ${name} threw when it was read: ${cause}.`)
  }
}

/** Such as `Number`, `Array` or `Map`. Unlike a prototype, it is the same under Jest and `vm`. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1)
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

/** Gathers its own path on the way out, so that a sound value never pays for one. */
class Flaw extends Error {
  readonly path: (string | number)[] = []
  readonly holders: object[] = []

  constructor(readonly found: 'size' | 'depth' | (string & {})) {
    super(found)
  }
}

/** Returns what is left of `budget`, which ends the walk early on a value that is far too large. */
function inspect(value: unknown, name: string | number, depth: number, budget: number): number {
  if (typeof value === 'object' && value !== null) {
    // Before toJSON, because a Buffer and an invalid Date both have one.
    if (!Array.isArray(value) && Object.getPrototypeOf(value) !== Object.prototype)
      refuseExotic(value)
    if (hasToJson(value)) {
      value = value.toJSON(String(name))
      if (typeof value === 'object' && value !== null) refuseExotic(value)
    }
  }
  switch (typeof value) {
    case 'string':
      return spend(budget, value.length + 2)
    case 'number':
      if (!Number.isFinite(value)) throw new Flaw(String(value))
      return spend(budget, 1)
    case 'boolean':
      return spend(budget, 4)
    case 'object':
      return value === null ? spend(budget, 4) : inspectMembers(value, depth, spend(budget, 2))
    case 'undefined':
      throw new Flaw('undefined')
    default:
      throw new Flaw(typeof value === 'bigint' ? 'a BigInt' : `a ${typeof value}`)
  }
}

function inspectMembers(holder: object, depth: number, budget: number): number {
  if (depth === 0) throw new Flaw('depth')
  let at: string | number = 0
  try {
    if (Array.isArray(holder)) {
      for (let i = 0; i < holder.length; at = ++i) budget = inspect(holder[i], i, depth - 1, budget)
    } else {
      // In this form, V8 makes no list of the names and looks none of them up.
      for (const name in holder) {
        if (!Object.prototype.hasOwnProperty.call(holder, name)) continue
        const member = (holder as Record<string, unknown>)[name]
        at = name
        if (typeof member === 'string') budget = spend(budget, name.length + member.length + 2)
        else if (Number.isFinite(member)) budget = spend(budget, name.length + 1)
        else if (member !== undefined) budget = inspect(member, at, depth - 1, budget - name.length)
      }
    }
    return budget
  } catch (error) {
    if (error instanceof Flaw) {
      error.path.unshift(at)
      error.holders.unshift(holder)
    }
    throw error
  }
}

function spend(budget: number, bytes: number): number {
  if (bytes > budget) throw new Flaw('size')
  return budget - bytes
}

function hasToJson(value: object): value is { toJSON(name: string): unknown } {
  return typeof (value as { toJSON?: unknown }).toJSON === 'function'
}

function refuseExotic(value: object): void {
  if (ArrayBuffer.isView(value)) throw new Flaw('bytes')
  const kind = tagOf(value)
  if (kind === 'Date' && Number.isNaN((value as Date).getTime())) throw new Flaw('an invalid Date')
  if (kind === 'Object' || kind === 'Array' || kind === 'Module' || hasToJson(value)) return
  throw new Flaw(`${/^[AEIOU]/.test(kind) ? 'an' : 'a'} ${kind}`)
}

function explain(flaw: Flaw, name: string, maxBytes: number, maxDepth: number): RegistryError {
  const repeat = flaw.holders.findIndex((holder, i) => flaw.holders.indexOf(holder) < i)
  if (repeat < 0 && (flaw.found === 'size' || flaw.found === 'depth')) {
    const limit = flaw.found === 'size' ? `${maxBytes} bytes as JSON` : `${maxDepth} levels`
    return new RegistryError(
      'too_large',
      `The ${name} has over ${limit}. Split it over several keys.`,
    )
  }
  const [found, path] =
    repeat < 0 ? [flaw.found, flaw.path] : ['a cycle', flaw.path.slice(0, repeat)]
  return new RegistryError(
    'invalid_value',
    `${formatPath(name, path)} is ${found}, which JSON cannot hold. Convert it or leave it out.`,
  )
}

/** A place in a value as a program would write it, such as `value.ports[2]`. */
export function formatPath(name: string, path: readonly (string | number)[]): string {
  const steps = path.map((step) => {
    if (typeof step === 'number') return `[${step}]`
    return /^[A-Za-z_$][\w$]{0,80}$/.test(step) ? `.${step}` : `[${quote(step)}]`
  })
  return name + steps.join('')
}
