import type { Store } from '../stores/store'
import type { Kind } from './kind'
import { SERVICES, STORES } from './kinds'

export const KINDS: Record<string, Kind> = { ...STORES, ...SERVICES }

/** In lower case, and empty where there is none. */
export function schemeOf(url: string): string {
  return /^([a-z][a-z\d+.-]*):/i.exec(url)?.[1].toLowerCase() ?? ''
}

export function kindIn<Opened>(
  table: Record<string, Kind<Opened>>,
  url: string,
): Kind<Opened> | undefined {
  const scheme = schemeOf(url)
  return Object.values(table).find(({ schemes }) => schemes.includes(scheme))
}

/** Nothing for a store of the user's own, which may also have taken one of these schemes. */
export function kindOf(store: string | Store, protocols: object = {}): Kind | undefined {
  if (typeof store !== 'string' || Object.hasOwn(protocols, schemeOf(store))) return undefined
  return kindIn(KINDS, store)
}

/** The names of the options that are sections, each with the same thing. */
export function sectionsOf<Sections, T>(
  table: Record<string, Kind>,
  each: T,
): Record<keyof Sections, T> {
  const names = Object.keys(table).filter((name) => 'checkOptions' in table[name])
  return Object.fromEntries(names.map((name) => [name, each])) as Record<keyof Sections, T>
}
