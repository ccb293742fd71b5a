import { isRecord } from '../../../plugin/internal'

/** Writes the keys of a branch, which come in tree order and relative to it. */
export interface Writer {
  /** Why the key would not import as it is. Nothing if it would. */
  flawIn(key: string, value: unknown): string | undefined
  /** The nearest value that would, for `--lossy`. Undefined if there is none. */
  nearest(key: string, value: unknown): unknown
  line(key: string, value: unknown): string
  end(): string
}

/** What the formats with nested objects share. */
export const NESTED: Pick<Writer, 'flawIn' | 'nearest'> = {
  flawIn: (_key, value) =>
    isRecord(value) && Object.keys(value).length > 0
      ? 'its value is an object, which would import as a branch'
      : undefined,
  nearest: (_key, value) => JSON.stringify(value),
}

/** Beyond 2^53 a whole number needs an exponent, or an import takes it for an id that has lost digits. */
export function numberText(number: number): string {
  return Math.abs(number) > Number.MAX_SAFE_INTEGER ? number.toExponential() : String(number)
}

/** On one line, in the syntax that JSON and YAML share. */
export function inline(value: unknown, scalar: (value: unknown) => string): string {
  if (Array.isArray(value)) return `[${value.map((item) => inline(item, scalar)).join(', ')}]`
  if (!isRecord(value)) return scalar(value)
  const members = Object.entries(value).map(
    ([name, item]) => `${scalar(name)}: ${inline(item, scalar)}`,
  )
  return members.length > 0 ? `{ ${members.join(', ')} }` : '{}'
}
