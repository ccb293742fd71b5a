import type { Options } from '../../plugin/api'
import { kindOf, KINDS, parseBranch, parseLimits } from '../../plugin/internal'

export function without(options: Options, ...names: string[]): Options {
  return Object.fromEntries(Object.entries(options).filter(([name]) => !names.includes(name)))
}

/**
 * For a client that moves values as they are stored, and so needs no secret. Schemas go with the
 * codec: they describe decoded values, and would refuse an encoded one.
 */
export function asStored(options: Options): Options {
  return without(options, 'codec', 'schemas')
}

/** The most bytes of JSON that one value may have, before any codec has compressed it. */
export function largestValueOf({ limits, codec }: Options): number {
  const { valueBytes, decodedBytes } = parseLimits(limits)
  return codec?.compress ? Math.max(valueBytes, decodedBytes) : valueBytes
}

/** Where opening the store would make a new, empty one: the error text for that. */
export async function whyMissing({ store, protocols }: Options): Promise<string | undefined> {
  return typeof store === 'string' ? kindOf(store, protocols)?.missing?.(store) : undefined
}

/** In its one spelling, and empty for none. */
export function namespaceOf({ namespace, limits }: Options): string {
  return parseBranch(namespace, parseLimits(limits))
}

/** The options of a copy's destination: the source's, but none of its credentials for another server. */
export function forDestination(source: Options, store: string, own: Options): Options {
  const inUse = [source.store, ...Object.values(source.mounts ?? {})].filter(
    (each) => typeof each === 'string',
  )
  const isKnown = inUse.some((url) => serverOf(url) === serverOf(store))
  const isInUse = (scheme: string): boolean =>
    inUse.some((url) => url.toLowerCase().startsWith(scheme))
  const withheld = Object.keys(KINDS).filter(
    (name) => !isKnown && KINDS[name].schemes.some(isInUse),
  )
  const options: Record<string, unknown> = {
    ...without(source, 'mounts', ...withheld),
    ...own,
    store,
  }
  for (const name of withheld) {
    // Left unset, these would be the source's credentials again, from the environment.
    const section = (options[name] ?? {}) as Record<string, unknown>
    for (const [field, none] of Object.entries<unknown>({ ...KINDS[name].anonymous }))
      options[name] = { ...(options[name] as object), [field]: section[field] ?? none }
  }
  return options
}

/** A URL up to its path. */
function serverOf(url: string): string {
  return /^[^/]*\/\/[^/?#]*/.exec(url)?.[0] ?? url
}
