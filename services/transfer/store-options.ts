import type { Options } from '../../plugin/options'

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

/** What the destination of a copy shares with its source: never the credentials that are in use. */
export function forDestination(source: Options): Options {
  const { store } = source
  const kind = typeof store === 'string' && /^(consul|nats|redis|http)/i.exec(store)?.[1]
  const inUse = 'mounts' in source ? ['consul', 'nats', 'redis', 'http'] : [kind || '']
  return without(source, 'store', 'mounts', ...inUse.map((name) => name.toLowerCase()))
}
