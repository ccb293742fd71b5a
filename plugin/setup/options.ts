import { invalidArgument, messageOf, quote } from '../base/errors'
import { type Key, parseBranch, parseKey, prefixOf } from '../base/keys'
import { DEFAULT_LIMITS, type Limits } from '../base/limits'
import {
  ANY,
  BOOLEAN,
  checkOptions,
  FUNCTION,
  notUnset,
  OBJECT,
  POSITIVE_INTEGER,
  type Rule,
} from '../base/option-rules'
import { type Duration, parseDuration } from '../base/time'
import { isRecord } from '../base/values'
import type { DispatchRules } from '../dispatch/dispatcher'
import type { HistoryOptions } from '../engine/history/policy'
import type { Store } from '../stores/store'
import type { CacheOptions } from '../backends/cache/options'
import type { StatusListener } from '../backends/status'
import type { CodecOptions, Schemas } from '../backends/values/options'
import type { ServiceSections, StoreSections } from './kind'
import { KINDS, sectionsOf } from './schemes'

/** The options of `connect` and of the plugin. */
export interface Options extends StoreSections, ServiceSections {
  /** A store URL, or a store of your own. The default is `memory:`. */
  store?: string | Store
  /** A key under which this instance lives. Callers never see it and cannot leave it. */
  namespace?: Key
  /** The deadline of one call. The default is 5 seconds. */
  timeout?: Duration
  /** The expiry of a write that names none. */
  ttl?: Duration
  /** Notes when each key was made and last written. `info` and `entries` then tell. */
  timestamps?: boolean
  /** Overrides for the limits. */
  limits?: Partial<Limits>
  /** More stores, each for all below its key. */
  mounts?: Record<string, string | Store | Mount>
  /** Stores of your own, by URL scheme. */
  protocols?: Record<string, (url: string) => Store | Promise<Store>>
  /** Rich types, compression and encryption. */
  codec?: CodecOptions
  /** A Standard Schema for the keys that match each glob. A write that fails one is refused. */
  schemas?: Schemas
  /** How many changes are kept of the keys that match each glob, for `history` and `rollback`. */
  history?: HistoryOptions
  /** Answers repeated `get`, `has` and `getMany` from memory. A watch keeps that true. */
  cache?: CacheOptions
  /** Called with `down` when the store is lost, and with `up` when it is back. */
  onStatus?: StatusListener
}

/** A mounted store with options of its own. */
export interface Mount extends StoreSections, ServiceSections {
  /** A store URL, or a store of your own. */
  store: string | Store
}

/** The options of the plugin. */
export interface PluginOptions extends Options {
  /** Keys whose changes are delivered as `role:registry,info:change`, for `seneca.sub`. */
  watch?: Key[]
}

export interface Settings extends Omit<Options, keyof DispatchRules | 'mounts'>, DispatchRules {
  store: string | Store
  /** By full key. */
  mounts: Map<string, Mount>
}

const STORE_METHODS = ['read', 'scan', 'commit', 'watch', 'close']
const LONGEST_TIMEOUT = 86_400_000
/** Deeper values would overflow the stack before they could be refused. */
const DEEPEST_VALUE = 1000

const STORE: Rule = [
  `a store URL, or an object with the methods ${STORE_METHODS.join(', ')}`,
  (given) => typeof given === 'string' || isStore(given),
]
const PROTOCOLS: Rule = [
  'an object with a function for each scheme, in lower case and without the colon',
  (given) =>
    isRecord(given) &&
    Object.entries(given).every(
      ([scheme, open]) => /^[a-z][a-z\d+.-]*$/.test(scheme) && typeof open === 'function',
    ),
]

export function isStore(given: unknown): given is Store {
  return isRecord(given) && STORE_METHODS.every((name) => typeof given[name] === 'function')
}

export const OPTION_RULES: Record<keyof Options, Rule> = {
  store: notUnset(STORE),
  namespace: notUnset(ANY),
  timeout: ANY,
  ttl: ANY,
  timestamps: BOOLEAN,
  limits: OBJECT,
  mounts: notUnset(OBJECT),
  protocols: PROTOCOLS,
  codec: OBJECT,
  schemas: OBJECT,
  history: OBJECT,
  cache: OBJECT,
  onStatus: FUNCTION,
  ...sectionsOf<StoreSections & ServiceSections, Rule>(KINDS, OBJECT),
}

export function parseOptions(given: unknown): Settings {
  if (isStore(given)) throw invalidArgument('Give a store of your own as the option "store".')
  const options = checkOptions<Options>(
    typeof given === 'string' ? { store: given } : given,
    OPTION_RULES,
  )
  const limits = parseLimits(options.limits)
  const namespace = parseKeyOption('namespace', () => parseBranch(options.namespace, limits))
  return {
    ...options,
    store: options.store ?? 'memory:',
    limits,
    namespace,
    mounts: parseMounts(options.mounts ?? {}, namespace, limits),
    timeout: parseTimeout(options.timeout),
    ttl: options.ttl === undefined ? undefined : parseDuration(options.ttl, 'The option "ttl"'),
  }
}

export function parseLimits(given: unknown): Limits {
  const rules = Object.fromEntries(
    Object.keys(DEFAULT_LIMITS).map((name) => [name, POSITIVE_INTEGER]),
  )
  const limits = {
    ...DEFAULT_LIMITS,
    ...checkOptions<Limits>(given, rules as Record<keyof Limits, Rule>, 'limits'),
  }
  if (limits.valueDepth <= DEEPEST_VALUE) return limits
  throw invalidArgument(`The option "limits.valueDepth" must be ${DEEPEST_VALUE} at most.`)
}

export function parseTimeout(given: unknown = '5s'): number {
  const timeout = parseDuration(given, 'The option "timeout"')
  if (timeout > 0 && timeout <= LONGEST_TIMEOUT) return timeout
  throw invalidArgument('The option "timeout" must be above 0, and a day at most.')
}

function parseMounts(
  given: NonNullable<Options['mounts']>,
  namespace: string,
  limits: Limits,
): Settings['mounts'] {
  const mounts: Settings['mounts'] = new Map()
  for (const [name, each] of Object.entries(given)) {
    const option = `mounts.${name}`
    const key = prefixOf(namespace) + parseKeyOption(option, () => parseKey(name, limits))
    const mount =
      (each as Mount | null)?.store && !isStore(each) ? (each as Mount) : { store: each }
    if (!STORE[1](mount.store))
      throw invalidArgument(`The option ${quote(option)} must be ${STORE[0]}.`)
    if (mounts.has(key))
      throw invalidArgument(`The option ${quote(option)} names a key a second time.`)
    mounts.set(key, mount as Mount)
  }
  return mounts
}

function parseKeyOption(name: string, parse: () => string): string {
  try {
    return parse()
  } catch (error) {
    throw invalidArgument(`The option ${quote(name)} must be a key. ${messageOf(error)}`)
  }
}
