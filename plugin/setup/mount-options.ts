/* Which of the sections `consul`, `redis`, `nats` and `http` a mounted store gets. */
import { invalidArgument, quote } from '../base/errors'
import { prefixOf } from '../base/keys'
import { parseServerUrl } from '../base/server-url'
import { isRecord } from '../base/values'
import type { Mount, Options, Settings } from './options'
import { kindOf, KINDS } from './schemes'

type Section = Record<string, unknown>
type SectionName = Exclude<keyof Mount, 'store'>

/** The port where a URL names none, and the options that the login in a URL stands for. */
const URLS: Record<SectionName, { port: number; login: string[] }> = {
  consul: { port: 8500, login: [] },
  redis: { port: 6379, login: ['username', 'password'] },
  nats: { port: 4222, login: ['token', 'user', 'pass', 'credsFile', 'authenticator'] },
  http: { port: 80, login: ['token'] },
}

/** For a Consul URL that leaves its host to `socketPath`. Opening any other such URL fails. */
const LOOPBACK = '127.0.0.1'

/** Tells one server from another. Behind an HTTP proxy, another path may be another service. */
export function serverOf(url: string): string {
  const name = sectionNameOf(url) as SectionName
  const { scheme, addresses, path } = parseServerUrl(
    url,
    /^https:/i.test(url) ? 443 : URLS[name].port,
    LOOPBACK,
  )
  return `${scheme}://${addresses.sort().join().toLowerCase()}/${name === 'http' ? path : ''}`
}

/** The main store and each mounted one, with its key and the settings that it is opened with. */
export function storesOf(settings: Settings): [string, Mount['store'], Settings][] {
  const { namespace, store, mounts } = settings
  const stores: ReturnType<typeof storesOf> = [[namespace, store, settings]]
  for (const [key, mount] of mounts) stores.push([key, mount.store, settingsOfMount(key, settings)])
  return stores
}

function settingsOfMount(key: string, settings: Settings): Settings {
  const { store: main, mounts, protocols, namespace } = settings
  const { store, ...own } = mounts.get(key) as Mount
  const name = sectionNameOf(store, protocols)
  const option = quote(`mounts.${key.slice(prefixOf(namespace).length)}`)
  const stray = Object.keys(own).find((each) => each !== name || !isRecord(own[name]))
  if (stray)
    throw invalidArgument(
      `The option ${option} has ${quote(stray)}, which is no section of options for its store.`,
    )
  if (!name) return settings
  const url = store as string
  const storesWithout = (has: (mount: Mount) => unknown): Mount['store'][] =>
    [...mounts.values()].filter((each) => !has(each)).map((each) => each.store)
  // The environment's token is for the one server that is given none, if there is only one.
  const tokenless = storesWithout((each) => (each[name] as Section | undefined)?.token)
  const anonymous = !sectionFor(url, settings, tokenless).isOwner && KINDS[name].anonymous
  if (name in own) return { ...settings, [name]: { ...anonymous, ...own[name] } }
  const { section, isOwner } = sectionFor(
    url,
    settings,
    storesWithout((each) => each[name]),
  )
  const databaseOf = (each: unknown): number => Number(parseServerUrl(each as string, 1).path)
  if (
    section?.tree !== undefined &&
    sectionNameOf(main, protocols) === name &&
    databaseOf(url) === databaseOf(main)
  )
    throw invalidArgument(
      `The option ${option} would be the main tree again. Name its own with ?tree=.`,
    )
  if (!isOwner && settings[name] && sectionNameOf(main, protocols) !== name) {
    throw invalidArgument(
      `The option ${quote(name)} could be for any of several servers. Move it to its mount, as in { store: url, ${name}: {…} }.`,
    )
  }
  return { ...settings, [name]: { ...anonymous, ...section } }
}

/** The option that says how to reach a store, if it has one. */
export function sectionNameOf(
  store: Options['store'],
  protocols?: object,
): SectionName | undefined {
  const kind = store && kindOf(store, protocols)
  return Object.keys(KINDS).find(
    (name) => KINDS[name] === kind && 'checkOptions' in kind,
  ) as SectionName
}

/**
 * What a further store gets of the section for its kind. That was given for the main store, if it is of
 * this kind, and otherwise for the `mounts` that are. It goes to no other server, and the URL wins.
 */
export function sectionFor(
  url: string,
  options: Omit<Options, 'mounts'>,
  mounts: Options['store'][],
): { section: Section | undefined; isOwner: boolean } {
  const name = sectionNameOf(url, options.protocols) as SectionName
  const isOfKind = (store: Options['store']): boolean =>
    sectionNameOf(store, options.protocols) === name
  const owners = (isOfKind(options.store) ? [options.store] : mounts.filter(isOfKind)) as string[]
  const isOwner = owners.every((owner) => serverOf(owner) === serverOf(url))
  const shared = options[name] as Section | undefined
  // Left unset, the token would be another server's again, from the environment.
  if (!isOwner) return { section: KINDS[name].anonymous as Section | undefined, isOwner }
  return {
    section: shared && owners.length > 0 ? withoutWhatUrlSays(shared, url, name) : shared,
    isOwner,
  }
}

function withoutWhatUrlSays(section: Section, url: string, name: SectionName): Section {
  const { user, password, query } = parseServerUrl(url, 1, LOOPBACK)
  const said = [
    ...Object.keys(query),
    ...((user ?? password) === undefined ? [] : URLS[name].login),
  ]
  return Object.fromEntries(Object.entries(section).filter(([option]) => !said.includes(option)))
}
