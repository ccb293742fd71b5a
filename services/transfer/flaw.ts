import { RegistryError } from '../../plugin/api'
import { codeOf, messageOf } from '../../plugin/internal'

/** What is wrong with an input, and where. It quotes no text value, which may be a secret. */
export class Flaw extends Error {
  constructor(
    message: string,
    readonly line?: number,
  ) {
    super(message)
  }
}

/** Puts the input's name and line before a flaw. Any other error stays as it is. */
export function located(error: unknown, name: string): unknown {
  if (!(error instanceof Flaw)) return error
  const place = error.line === undefined ? name : `${name}, line ${error.line}`
  return new RegistryError('invalid_argument', `${place}: ${error.message}`)
}

/** The same error with one more sentence, unless it ends with that one. */
export function adding(error: unknown, sentence: string): RegistryError {
  const message = messageOf(error)
  return new RegistryError(
    codeOf(error) ?? 'invalid_argument',
    message.endsWith(sentence) ? message : `${message} ${sentence}`,
  )
}

/** A system error's cause alone: "no such file or directory", without its code, call and path. */
export function systemCause(error: unknown): string {
  return messageOf(error).replace(/^E[A-Z]+: ([^,]+),.*$/s, '$1')
}

export function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',')
}

/** "1 key", or "1,200 keys". */
export function counted(count: number, noun = 'key'): string {
  return `${grouped(count)} ${noun}${count === 1 ? '' : 's'}`
}

const MOST_LISTED = 20

/** "a, b and c". */
export function listed(names: string[]): string {
  const shown = names.slice(0, MOST_LISTED)
  const last =
    names.length > MOST_LISTED ? `${grouped(names.length - MOST_LISTED)} more` : shown.pop()
  return shown.length > 0 ? `${shown.join(', ')} and ${last}` : String(last)
}

/** For a value that is refused before it is read whole. */
export function oversized(largestValue: number, line: number): Flaw {
  return new Flaw(
    `A value here is far over the limit of ${grouped(largestValue)} bytes. Split it.`,
    line,
  )
}

/** How much text a value of this many bytes may take, with its escapes and the space around its parts. */
export function longestTextFor(largestValue: number): number {
  return 8 * largestValue + 65_536
}

/** What text from a web page has in place of spaces. A parser takes them for letters. */
export const FALSE_SPACE = /[\u00a0\u2000-\u200b\u202f\u3000\ufeff]/

export function falseSpace(line: number): Flaw {
  return new Flaw(
    'It has a no-break or invisible space where a plain one is needed. Type it again.',
    line,
  )
}
