/* What the stores of a browser share. */
import { invalidArgument, messageOf, RegistryError, unanswered } from '../../base/errors'

/** What follows the scheme. */
export function nameIn(url: string): string {
  const [, scheme, name] = /^(\w+):(?:\/\/)?(.*)$/s.exec(url) as string[]
  if (/^[\w.:@-]{1,100}$/.test(name)) return name
  throw invalidArgument(`Name the store with letters, digits or ._:@-, as in "${scheme}:my-app".`)
}

/** Whatever the browser refuses, it has undone. */
export function toFailure(error: unknown, what: string): RegistryError {
  if (error instanceof RegistryError) return error
  switch ((error as Error | undefined)?.name) {
    case 'QuotaExceededError':
      return new RegistryError('full', `This site has used up its quota of ${what}. Remove keys.`)
    case 'SecurityError':
      return new RegistryError('denied', `The browser does not let this page use ${what}.`)
    case 'ReferenceError':
      return new RegistryError('unsupported', `There is no ${what} here. Choose another store.`)
    case 'VersionError':
      return foreign(what)
    default:
      return unanswered(`${what} failed: ${messageOf(error)}`, false)
  }
}

export function foreign(what: string): RegistryError {
  return new RegistryError(
    'unsupported',
    `Another program or a newer version has this name in ${what}. Upgrade, or choose another.`,
  )
}

/** The last version given out, or a later one by the clock, so that versions grow after the data is cleared. */
export function lastVersion(stamp: number): number {
  return Math.max(stamp, Date.now() * 1000)
}
