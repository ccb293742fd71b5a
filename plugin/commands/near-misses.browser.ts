import type { Command } from './command'
import { refuseUnknown } from './fields'

/** No call in a browser is a Seneca message, so any other field is a slip. */
export function refuseSlips(
  _name: string,
  { takes }: Command,
  given: Record<string, unknown>,
): void {
  refuseUnknown(given, takes)
}
