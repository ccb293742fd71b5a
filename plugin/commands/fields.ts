import { invalidArgument, quote } from '../base/errors'

/** Refuses a field that `known` lacks. Those that begin with `$` are the registry's own. */
export function refuseUnknown(given: Record<string, unknown>, known: object): void {
  for (const field in given) {
    if (Object.hasOwn(known, field) || field[0] === '$' || given[field] === undefined) continue
    throw invalidArgument(`Unknown field ${quote(field)}. Known: ${Object.keys(known).join(', ')}.`)
  }
}
