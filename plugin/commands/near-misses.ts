/* A Seneca message may carry any field. This tells those that were meant as arguments. */
import { invalidArgument, quote } from '../base/errors'
import type { Command } from './command'
import { COMMANDS } from './table'

/** What other stores call an argument, as `folded` gives it. */
const SYNONYMS: [RegExp, string][] = [
  [/^recursive(ly)?$/, 'recurse'],
  [/^(ttl(ms|millis|s|secs?|seconds|mins?|minutes|hours|days)|timetolive|maxage|[ep]x)$/, 'ttl'],
  [/^expir(es?|y|ation)(at|in|after)?$/, 'ttl'],
  [/^((if|expected)version|nx)$/, 'version'],
]
/** These would narrow the removal of a branch, and so would the others where there is no key. */
const NARROWING = /^(pattern|glob|filter|dry)$/
const NAMING = /^((key)?prefix|path|branch|namespace)$/
/** Two letters are one slip away from too many other names, such as `tx` from `to`. */
const SHORTEST_TO_MISS = 3
const LONGEST_NAME = 24

const folded = (name: string): string => name.toLowerCase().replace(/[-_ ]/g, '')

let everyArgument: Map<string, string> | undefined

/** Refuses another command's argument, and a near miss of one of this command's. */
export function refuseSlips(
  name: string,
  { takes }: Command,
  given: Record<string, unknown>,
): void {
  for (const field in given) {
    if (Object.hasOwn(takes, field) || field === 'role' || field === 'cmd') continue
    if (field.length > LONGEST_NAME || field.includes('$') || given[field] == null) continue
    const meant = meantBy(folded(field), Object.keys(takes), given)
    if (meant === undefined) continue
    const remedy = Object.hasOwn(takes, meant)
      ? `Write ${quote(meant)}, or give the field another name.`
      : `It takes ${Object.keys(takes).join(', ')}. Remove the field, or give it another name.`
    throw invalidArgument(`${name} has no argument ${quote(field)}. ${remedy}`)
  }
}

function meantBy(field: string, own: string[], given: Record<string, unknown>): string | undefined {
  everyArgument ??= new Map(
    Object.values(COMMANDS).flatMap(({ takes }) =>
      Object.keys(takes).map((each) => [folded(each), each]),
    ),
  )
  const mayEmpty = own.includes('all')
  if (mayEmpty && given.key === undefined && NAMING.test(field)) return 'key'
  if (mayEmpty && NARROWING.test(field)) return field
  return (
    own.find((each) => each.length >= SHORTEST_TO_MISS && isOneSlipApart(field, folded(each))) ??
    everyArgument.get(field) ??
    SYNONYMS.find(([spelling]) => spelling.test(field))?.[1]
  )
}

/** At most one letter is added, missing, changed, or swapped with the next. */
function isOneSlipApart(a: string, b: string): boolean {
  let at = 0
  while (at < a.length && a[at] === b[at]) at++
  const [left, right] = [a.slice(at), b.slice(at)]
  return (
    left.slice(1) === right.slice(1) ||
    // A letter in front makes another word, as `call` is of `all`.
    (at > 0 && left.slice(1) === right) ||
    left === right.slice(1) ||
    left === right[1] + right[0] + right.slice(2)
  )
}
