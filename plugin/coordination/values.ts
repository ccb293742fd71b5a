/* Values may be JSON or, through a codec, Dates, Maps, Sets, bytes and the like. */
import { tagOf } from '../base/values'

type Fields = Record<string, unknown>

export function isPlainObject(value: unknown): value is Fields {
  if (tagOf(value) !== 'Object') return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

/** Unlike `structuredClone`, it leaves a class's instance as it is, with its `toJSON`. */
export function copyOf<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value
  return isFlat(value) ? { ...value } : (copy(value, new Map()) as T)
}

/** The usual value, which one spread copies. */
function isFlat(value: object): boolean {
  if (Object.getPrototypeOf(value) !== Object.prototype) return false
  for (const name in value) if (typeof (value as Fields)[name] === 'object') return false
  return true
}

function copy(value: unknown, seen: Map<unknown, unknown>): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (seen.has(value)) return seen.get(value)
  const keep = <T>(made: T): T => (seen.set(value, made), made)
  if (Array.isArray(value)) {
    const made = keep<unknown[]>([])
    for (const item of value) made.push(copy(item, seen))
    return made
  }
  if (isPlainObject(value)) {
    const made = keep<Fields>({})
    for (const name of Object.keys(value)) {
      const field = copy(value[name], seen)
      if (name !== '__proto__') made[name] = field
      else Object.defineProperty(made, name, { ...ORDINARY, value: field })
    }
    return made
  }
  switch (tagOf(value)) {
    case 'Map': {
      const made = keep(new Map())
      for (const [key, item] of value as Map<unknown, unknown>)
        made.set(copy(key, seen), copy(item, seen))
      return made
    }
    case 'Set': {
      const made = keep(new Set())
      for (const item of value as Set<unknown>) made.add(copy(item, seen))
      return made
    }
    case 'Date':
      return new Date(value as Date)
    case 'URL':
      return new URL((value as URL).href)
    case 'ArrayBuffer':
      return (value as ArrayBuffer).slice(0)
    default:
      // Not the value's own `slice`, which on a Buffer shares the memory.
      return isTypedArray(value) ? Uint8Array.prototype.slice.call(value) : value
  }
}

const ORDINARY = { enumerable: true, writable: true, configurable: true }

function isTypedArray(value: object): boolean {
  return ArrayBuffer.isView(value) && tagOf(value) !== 'DataView'
}

/** Freezes the objects and arrays in a value. Maps, Dates and bytes cannot be frozen. */
export function freeze<T>(value: T): T {
  if ((Array.isArray(value) || isPlainObject(value)) && !Object.isFrozen(value))
    Object.values(Object.freeze(value)).forEach(freeze)
  return value
}

export function isSameValue(a: unknown, b: unknown): boolean {
  return isSame(a, b, new Map())
}

function isSame(a: unknown, b: unknown, seen: Map<unknown, unknown>): boolean {
  if (Object.is(a, b)) return true
  if (typeof a !== 'object' || a === null || tagOf(a) !== tagOf(b)) return false
  if (seen.get(a) === b) return true
  seen.set(a, b)
  const [left, right] = [partsOf(a), partsOf(b as object)]
  if (!left || left.length !== right?.length) return false
  for (let i = 0; i < left.length; i++) if (!isSame(left[i], right[i], seen)) return false
  return true
}

/** All that tells a value from another of its kind, or undefined where that cannot be seen. */
function partsOf(value: object): ArrayLike<unknown> | undefined {
  if (Array.isArray(value)) return value as unknown[]
  if (ArrayBuffer.isView(value))
    return new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
  switch (tagOf(value)) {
    case 'Object':
      return Object.keys(value)
        .sort()
        .flatMap((name) => [name, (value as Fields)[name]])
    case 'Map':
    case 'Set':
      return [...(value as Iterable<unknown>)]
    case 'ArrayBuffer':
      return new Uint8Array(value as ArrayBuffer)
    case 'Date':
      return [Number(value)]
    case 'RegExp':
    case 'URL':
    case 'Error':
      return [(value as RegExp | URL | Error).toString()]
    default:
      return undefined
  }
}
