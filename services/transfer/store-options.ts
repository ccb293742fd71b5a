import { parseBranch } from '../../plugin/base/keys'
import { type Options, parseLimits } from '../../plugin/setup/options'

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

/** In its one spelling, and empty for none. */
export function namespaceOf({ namespace, limits }: Options): string {
  return parseBranch(namespace, parseLimits(limits))
}

const SECTIONS = ['consul', 'nats', 'redis', 'http']

/** The options of a copy's destination: the source's, but none of its credentials for another server. */
export function forDestination(source: Options, store: string, own: Options): Options {
  const inUse = [source.store, ...Object.values(source.mounts ?? {})].filter(
    (each) => typeof each === 'string',
  )
  const isKnown = inUse.some((url) => serverOf(url) === serverOf(store))
  const withheld = isKnown
    ? []
    : SECTIONS.filter((name) => inUse.some((url) => url.toLowerCase().startsWith(name)))
  const options = { ...without(source, 'mounts', ...withheld), ...own, store }
  // Left unset, it would be the source's token again, from CONSUL_HTTP_TOKEN.
  if (withheld.includes('consul'))
    options.consul = { ...own.consul, token: own.consul?.token ?? '' }
  return options
}

/** A URL up to its path. */
function serverOf(url: string): string {
  return /^[^/]*\/\/[^/?#]*/.exec(url)?.[0] ?? url
}
