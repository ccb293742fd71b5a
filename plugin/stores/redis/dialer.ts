import type { SecureContext } from 'node:tls'
import { Renewable, resolve, tooSlow } from '../../base/credentials'
import {
  closedError,
  codeOf,
  invalidArgument,
  quote,
  RegistryError,
  unanswered,
} from '../../base/errors'
import { PEM, TEXT } from '../../base/option-rules'
import { byDeadline, startTimer, steadyNow } from '../../base/time'
import { renewableContext } from '../../tls/certificates'
import { Connection, type Network } from './connection'
import { Setback } from './failures'
import type { RedisSettings } from './options'

/** What a server says of itself. */
export interface Greeting {
  version: string
  mode: 'standalone' | 'cluster' | 'sentinel'
  role?: 'master' | 'replica'
}

const LONGEST_PATIENCE_MS = 2000
const ALERT_MS = 500

/** Opens connections and logs in, and closes them all in the end. */
export class Dialer {
  readonly #network: Network
  /** Each gives the user and the password. */
  readonly #logins: Record<'Redis' | 'Sentinel', Renewable<object>>
  readonly #context: Renewable<SecureContext> | undefined
  #closed = false

  constructor(library: Network['library'], settings: RedisSettings, timeout: number) {
    const { login, sentinel, tls } = settings
    const { servername, ...certificates } = tls ?? {}
    this.#logins = {
      Redis: new Renewable(() => resolve(login, TEXT, 'redis')),
      Sentinel: new Renewable(() => resolve(sentinel?.login ?? {}, TEXT, 'redis')),
    }
    this.#context = tls && renewableContext(() => resolve(certificates, PEM, 'redis'), 'redis')
    this.#context?.readFirst()
    // Half, which leaves a call the time to try another server.
    const patience = Math.min(Math.ceil(timeout / 2), LONGEST_PATIENCE_MS)
    this.#network = {
      library,
      template: library.createClient(),
      servername,
      patience,
      open: new Set(),
    }
  }

  /** How long to wait for one server where there are others to try. */
  get patience(): number {
    return this.#network.patience
  }

  async dial(
    kind: 'Redis' | 'Sentinel',
    address: string,
    deadline: number,
    listenFirst = false,
  ): Promise<{ connection: Connection; greeting: Greeting }> {
    const credentials = Promise.all([this.#logins[kind].fresh(), this.#context?.fresh()])
    const [login, secureContext] = await byDeadline(credentials, deadline, tooSlow)
    if (this.#closed) throw closedError()
    const connection = new Connection(this.#network, address, kind, secureContext)
    try {
      await connection.connect(deadline)
      if (listenFirst) await untilRetired(connection, Math.min(ALERT_MS, deadline - steadyNow()))
      const [username, password] = Object.values(login) as (string | undefined)[]
      const auth = (username ?? password) ? ['AUTH', username ?? 'default', password ?? ''] : []
      const greeting = fieldsOf<Greeting>(await connection.send(['HELLO', '2', ...auth], deadline))
      checkGreeting(kind, connection.name, greeting)
      return { connection, greeting }
    } catch (error) {
      connection.destroy()
      if (!(error instanceof Setback) || error.reply) throw error
      // TLS 1.3 refuses a certificate after the handshake. A write that comes first hides the reason.
      if (secureContext && !listenFirst) return this.dial(kind, address, deadline, true)
      const remedy = 'check that it is Redis, and that the URL has rediss:// only if it uses TLS'
      throw unanswered(`${connection.name} broke off at the greeting; ${remedy}`, false)
    }
  }

  close(): void {
    this.#closed = true
    for (const connection of this.#network.open) connection.destroy()
  }
}

/** The servers that were given, and those that they told of, with the likeliest first. */
export class Addresses {
  #all: string[]

  constructor(private readonly given: string[]) {
    this.#all = given
  }

  get size(): number {
    return this.#all.length
  }

  /** Replaces those that were learned before. */
  learn(addresses: string[]): void {
    const known = new Set([...this.given, ...addresses])
    this.#all = [...new Set([...this.#all.filter((address) => known.has(address)), ...known])]
  }

  demote(address: string): void {
    if (this.#all.includes(address))
      this.#all = [...this.#all.filter((each) => each !== address), address]
  }

  /** Tries each once. If all fail, a refusal says more than a server that is down. */
  async first<T>(attempt: (address: string) => Promise<T>): Promise<T> {
    const errors: unknown[] = []
    for (const address of this.#all) {
      try {
        return await attempt(address)
      } catch (error) {
        errors.push(error)
        this.demote(address)
      }
    }
    throw errors.find((error) => codeOf(error) !== 'unavailable') ?? errors[0]
  }
}

/** Redis gives a map as a list of names and values. */
export function fieldsOf<T>(list: unknown[]): T {
  const fields = new Map<unknown, unknown>()
  for (let i = 0; i < list.length; i += 2) fields.set(list[i], list[i + 1])
  return Object.fromEntries(fields) as T
}

function untilRetired(connection: Connection, ms: number): Promise<void> {
  if (!connection.usable) return Promise.resolve()
  return new Promise((resolve) => {
    const timer = startTimer(resolve, ms)
    connection.onRetire(() => {
      clearTimeout(timer)
      resolve()
    })
  })
}

function checkGreeting(kind: string, server: string, { mode, version }: Greeting): void {
  if (kind === 'Sentinel' && mode !== 'sentinel') {
    throw invalidArgument(`${server} is no Sentinel. Name the Sentinels, or drop redis.sentinel.`)
  }
  if (kind === 'Redis' && mode === 'sentinel') {
    throw invalidArgument(`${server} is a Sentinel. Add ?sentinel= and the primary's name.`)
  }
  if (kind === 'Redis' && parseInt(version) < 7) {
    throw new RegistryError('unsupported', `${server} is ${quote(version)}. Use 7.0 or later.`)
  }
}
