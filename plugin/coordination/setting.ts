import { describe, invalidArgument, quote, RegistryError } from '../base/errors'
import { conform } from './conform'
import { copyOf, isSameValue } from './values'

/** Turns a setting into a value that the store can hold, and back. */
export interface SettingCodec<T> {
  /** The value to store. */
  encode(value: T): unknown
  /** The setting. It should throw for a stored value that is none, and the last good one then stays. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- So that a decoder can name what it expects.
  decode(stored: any): T
}

/** One setting's default, and its way to the store and back. */
export interface Setting extends SettingCodec<unknown> {
  fallback(): unknown
  isSame(a: unknown, b: unknown): boolean
}

export function settingOf(name: string, key: string, given: unknown, codec: unknown): Setting {
  const model = copyOf(given)
  const fallback = (): unknown => copyOf(model)
  if (codec !== undefined) return { fallback, ...coded(name, key, codec as SettingCodec<unknown>) }
  if (typeof model === 'function' || typeof model === 'symbol')
    throw invalidArgument(`The default of ${quote(name)} is ${describe(model)}. Give a value.`)
  const typed = (value: unknown): unknown => conform(value, model, quote(key))
  return { fallback, encode: typed, decode: typed, isSame: isSameValue }
}

function coded(name: string, key: string, codec: SettingCodec<unknown>): Omit<Setting, 'fallback'> {
  if (typeof codec?.encode !== 'function' || typeof codec.decode !== 'function') {
    const option = quote(`codecs.${name}`)
    throw invalidArgument(`The option ${option} must have the functions encode and decode.`)
  }
  const attempt = (way: 'encode' | 'decode', value: unknown): unknown => {
    try {
      return codec[way](value)
    } catch (cause) {
      // Its own message may show the value, which may be a secret.
      const message = `The function ${way} of the setting ${quote(key)} threw; see this error's cause.`
      throw Object.assign(new RegistryError('invalid_value', message), { cause })
    }
  }
  return {
    encode: (value) => attempt('encode', value),
    decode: (stored) => attempt('decode', stored),
    // As they are stored, since an instance of a class may hide all that it holds.
    isSame(a, b) {
      try {
        return a === b || isSameValue(codec.encode(a), codec.encode(b))
      } catch {
        return false
      }
    },
  }
}
