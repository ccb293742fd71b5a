import { invalidArgument, messageOf } from './base/errors'
import { type Key, parseBranch } from './base/keys'
import { DEFAULT_LIMITS, type Limits } from './base/limits'
import { ANY, checkOptions, OBJECT, POSITIVE_INTEGER, type Rule } from './base/option-rules'
import { type Duration, parseDuration } from './base/time'
import { isRecord } from './base/values'
import type { DispatchRules } from './commands/dispatcher'
import type { HttpOptions } from './remote/http/options'
import type { NatsOptions } from './remote/nats/options'
import type { ConsulOptions } from './stores/consul/options'
import type { RedisOptions } from './stores/redis/options'
import type { Store } from './stores/store'

/** The options of `connect` and of the plugin. */
export interface Options {
  /** A store URL, or a store of your own. The default is `memory:`. */
  store?: string | Store
  /** A key under which this instance lives. Callers never see it and cannot leave it. */
  namespace?: Key
  /** The deadline of one call. The default is 5 seconds. */
  timeout?: Duration
  /** The expiry of a write that names none. */
  ttl?: Duration
  /** Overrides for the limits. */
  limits?: Partial<Limits>
  /** How to reach Consul. */
  consul?: ConsulOptions
  /** How to reach NATS. */
  nats?: NatsOptions
  /** How to reach Redis. */
  redis?: RedisOptions
  /** How to reach a registry service over HTTP. */
  http?: HttpOptions
}

/** The options of the plugin. */
export interface PluginOptions extends Options {
  /** Keys whose changes are delivered as `role:registry,info:change`, for `seneca.sub`. */
  watch?: Key[]
}

export type Settings = Omit<Options, keyof DispatchRules> &
  DispatchRules &
  Required<Pick<Options, 'store'>>

const STORE_METHODS = ['read', 'scan', 'commit', 'watch', 'close']
const LONGEST_TIMEOUT = 86_400_000
/** Deeper values would overflow the stack before they could be refused. */
const DEEPEST_VALUE = 1000

export const OPTION_RULES: Record<keyof Options, Rule> = {
  store: [
    `a store URL, or an object with the methods ${STORE_METHODS.join(', ')}`,
    (given) =>
      typeof given === 'string' ||
      (isRecord(given) && STORE_METHODS.every((name) => typeof given[name] === 'function')),
  ],
  namespace: ANY,
  timeout: ANY,
  ttl: ANY,
  limits: OBJECT,
  consul: OBJECT,
  nats: OBJECT,
  redis: OBJECT,
  http: OBJECT,
}

export function parseOptions(given: unknown): Settings {
  const options = checkOptions<Options>(
    typeof given === 'string' ? { store: given } : given,
    OPTION_RULES,
  )
  const limits = parseLimits(options.limits)
  return {
    ...options,
    store: options.store ?? 'memory:',
    limits,
    namespace: parseNamespace(options.namespace, limits),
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

function parseNamespace(given: unknown, limits: Limits): string {
  try {
    return parseBranch(given, limits)
  } catch (error) {
    throw invalidArgument(`The option "namespace" must be a key. ${messageOf(error)}`)
  }
}
