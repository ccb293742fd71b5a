/* Pins as the service reads them. It has no Seneca, and so takes only text that every Seneca reads alike. */

/** By name. A value may have the wildcards `*` and `?`. */
export type Pin = ReadonlyMap<string, string>

const TEXT = String.raw`\s*((?:[\w*?.-]|/(?![/*]))+|"[^"\\\n]*"|'[^'\\\n]*')\s*`
const FIELD = new RegExp(`${TEXT}:${TEXT}(?:,(?!$)|$)`, 'gy')
const LONGEST = 4096

export function parsePin(text: unknown): Pin | undefined {
  if (typeof text !== 'string' || text.length > LONGEST) return undefined
  const fields = [...text.matchAll(FIELD)]
  const isWhole = fields.reduce((length, [all]) => length + all.length, 0) === text.length
  if (!isWhole || fields.some(([, , value]) => isNoText(value))) return undefined
  const unquoted = (word: string): string => (/^["']/.test(word) ? word.slice(1, -1) : word)
  const pin = new Map(fields.map(([, name, value]) => [unquoted(name), unquoted(value)]))
  const isSound = pin.size === fields.length && ![...pin.keys()].some((name) => name.includes('$'))
  return isSound && pin.size > 0 ? pin : undefined
}

/** Seneca would drop such a field, or spell its number in another way. */
function isNoText(word: string): boolean {
  const number = Number(word)
  return /^(null|undefined|NaN)$/.test(word) || (!Number.isNaN(number) && String(number) !== word)
}

/** Whether every message that matches `pin` also matches `wider`. */
export function isWithin(pin: Pin, wider: Pin): boolean {
  return [...wider].every(([name, glob]) => {
    const value = pin.get(name)
    return value !== undefined && covers(glob, value)
  })
}

/** A wildcard in the value is covered only by a `*`, or by itself. */
function covers(glob: string, value: string): boolean {
  // The lengths of the starts of the value that the glob so far can stand for.
  let ends = [0]
  for (const char of glob.split('')) {
    if (char === '*')
      ends = Array.from({ length: value.length + 1 - ends[0] }, (_, i) => ends[0] + i)
    else {
      const fits = (at: number): boolean =>
        at < value.length && (char === '?' ? value[at] !== '*' : value[at] === char)
      ends = ends.filter(fits).map((at) => at + 1)
    }
    if (ends.length === 0) return false
  }
  return ends.includes(value.length)
}
