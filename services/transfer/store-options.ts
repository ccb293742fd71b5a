import type { Options } from '../../plugin/api'
import { kindOf, parseBranch, parseLimits, sectionFor, sectionNameOf } from '../../plugin/internal'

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
  const options = { ...without(source, 'mounts'), ...own, store }
  const name = sectionNameOf(store, options.protocols)
  if (!name) return options
  const { section, isOwner } = sectionFor(store, source, urlsIn(source.mounts))
  return { ...options, [name]: isOwner ? (own[name] ?? section) : { ...section, ...own[name] } }
}

/** Those of the mounts that have no options of their own. */
export function urlsIn(mounts: Options['mounts'] = {}): string[] {
  return Object.values(mounts).filter((mount) => typeof mount === 'string')
}
