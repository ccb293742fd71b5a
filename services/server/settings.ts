import { lookup } from 'node:dns/promises'
import { invalidArgument, isToken, parseDuration, quote } from '../../plugin/internal'
import { hostNameOf, isLoopback } from './hosts'
import type { LogLevel } from './log'
import { Tokens } from './rights/tokens'
import { readTls, type Tls } from './tls'

/** The flags of `serve`, as typed. */
export interface ServeFlags {
  host: string
  port: string
  nats?: string
  natsTrusted?: boolean
  token?: string
  readToken?: string
  tokens?: string
  audit?: string
  allowHost?: string[]
  allowOrigin?: string[]
  tlsCert?: string
  tlsKey?: string
  maxAge: string
  maxAgeMissing?: string
  maxBody: string
  maxConnections: string
  maxStreams: string
  sweep: string
  logLevel: LogLevel
}

/** The flags, checked. Durations are milliseconds. */
export interface ServiceSettings {
  /** The IP address to bind. */
  address: string
  port: number
  nats?: string
  /** Whether callers across NATS need no token. */
  natsTrusted: boolean
  tokens: Tokens
  /** The audit file's path. */
  audit?: string
  /** Names that a request's Host may have, besides those of loopback. */
  hostNames: string[]
  /** Other sites whose pages may call, as a browser names them. */
  origins: string[]
  tls?: Tls
  maxAge: number
  maxAgeMissing: number
  maxBody: number
  maxConnections: number
  maxStreams: number
  sweep: number
  logLevel: LogLevel
}

/** A body becomes one string, and V8 has no longer ones. */
const LARGEST_BODY = 500 * 1024 * 1024

export async function parseSettings(flags: ServeFlags): Promise<ServiceSettings> {
  checkTokens(flags)
  if (flags.natsTrusted && !flags.nats) throw invalidArgument('--nats-trusted needs --nats.')
  const address = await resolve(flags.host)
  const tokens = await Tokens.from(flags)
  if (!isLoopback(address) && !tokens.areNeeded) {
    throw invalidArgument(
      `Other machines can reach ${address}, so the service needs a token. Set REGISTRY_TOKEN or --token, or give --tokens.`,
    )
  }
  return {
    address,
    port: wholeNumber(flags.port, '--port', 0, 65_535),
    nats: flags.nats || undefined,
    natsTrusted: flags.natsTrusted === true,
    tokens,
    audit: flags.audit,
    hostNames: [flags.host.toLowerCase(), ...(flags.allowHost ?? []).map(allowedName)],
    origins: (flags.allowOrigin ?? []).map(allowedOrigin),
    tls: await tlsOf(flags),
    maxAge: parseDuration(flags.maxAge, '--max-age'),
    maxAgeMissing: parseDuration(flags.maxAgeMissing ?? flags.maxAge, '--max-age-missing'),
    maxBody: wholeNumber(flags.maxBody, '--max-body', 1, LARGEST_BODY),
    maxConnections: wholeNumber(flags.maxConnections, '--max-connections', 1, 1_000_000),
    maxStreams: wholeNumber(flags.maxStreams, '--max-streams', 0, 1_000_000),
    sweep: parseDuration(flags.sweep, '--sweep'),
    logLevel: flags.logLevel,
  }
}

/** An empty token is refused and not ignored: it is usually a variable that failed to expand. */
function checkTokens({ token, readToken, tokens }: ServeFlags): void {
  const named = {
    '--token (REGISTRY_TOKEN)': token,
    '--read-token (REGISTRY_READ_TOKEN)': readToken,
  }
  for (const [name, given] of Object.entries(named)) {
    if (given === undefined || isToken(given)) continue
    throw invalidArgument(`${name} must be 1 to 4096 ASCII characters, with no space.`)
  }
  if (readToken !== undefined && ((token ?? tokens) === undefined || token === readToken))
    throw invalidArgument('--read-token needs a --token too, and a different one.')
}

async function resolve(host: string): Promise<string> {
  const bare = host.replace(/^\[(.*)\]$/, '$1')
  const found = bare === '' ? undefined : await lookup(bare).catch(() => undefined)
  if (found) return found.address
  throw invalidArgument(`--host ${quote(host)} is no address. Try 127.0.0.1 or 0.0.0.0.`)
}

function allowedName(given: string): string {
  const name = hostNameOf(given.trim())
  if (name !== undefined) return name
  throw invalidArgument(
    `--allow-host takes a name such as registry.example.com; got ${quote(given)}.`,
  )
}

/** No `*` and no `null`: any page that the operator opens could then read and write the tree. */
function allowedOrigin(given: string): string {
  const isSite = /^[a-z][a-z\d+.-]*:\/\/[^/?#@*\s]+\/?$/i.test(given.trim()) && URL.canParse(given)
  const { protocol, host } = isSite ? new URL(given) : { protocol: '', host: '' }
  if (host) return `${protocol}//${host}`
  throw invalidArgument(
    `--allow-origin takes one site, such as https://app.example.com, with no path or *; got ${quote(given)}.`,
  )
}

function wholeNumber(text: string, flag: string, least: number, most: number): number {
  const number = /^\d{1,15}$/.test(text) ? Number(text) : NaN
  if (number >= least && number <= most) return number
  throw invalidArgument(
    `${flag} must be a whole number from ${least} to ${most}; got ${quote(text)}.`,
  )
}

async function tlsOf({ tlsCert, tlsKey }: ServeFlags): Promise<ServiceSettings['tls']> {
  if (tlsCert === undefined && tlsKey === undefined) return undefined
  if (tlsCert === undefined || tlsKey === undefined)
    throw invalidArgument('HTTPS needs both --tls-cert and --tls-key.')
  return readTls({ cert: tlsCert, key: tlsKey })
}
