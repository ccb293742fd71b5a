import { describeKind, invalidArgument, quote } from '../base/errors'
import { isRecord } from '../base/values'
import { commandNamed } from '../commands/table'

const OPTIONS = new Map<string, string[]>()

/** The options of a command's method: each argument that the method has no parameter for. */
export function optionsOf(name: string, parameters: object = {}): string[] {
  let names = OPTIONS.get(name)
  if (!names) {
    names = Object.keys(commandNamed(name).takes).filter((field) => !(field in parameters))
    OPTIONS.set(name, names)
  }
  return names
}

/**
 * A pattern carries fields for others, but a method's options are all its own. Ignoring a misspelt
 * one would keep a key for ever, or skip the checks of a `txn`.
 */
export function checkOptionNames(method: string, options: unknown, known: string[]): void {
  if (!isRecord(options))
    throw invalidArgument(
      `The options of ${method} must be an object; got ${describeKind(options)}.`,
    )
  for (const name of Object.keys(options)) {
    if (known.includes(name)) continue
    throw invalidArgument(`Unknown option ${quote(name)} of ${method}. Known: ${known.join(', ')}.`)
  }
}

/** The field of a removal's reply that its method gives. None where there will be no reply. */
export function countField(options: { count?: unknown } | undefined): string | undefined {
  return /^(true|1)$/.test(String(options?.count)) ? 'count' : undefined
}
