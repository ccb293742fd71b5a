import { readFile } from 'node:fs/promises'
import { checkServerIdentity, type PeerCertificate } from 'node:tls'
import {
  type Authenticator,
  connect,
  type ConnectionOptions,
  credsAuthenticator,
  type NatsConnection,
} from 'nats'
import { Renewable, resolve, type Resolved } from '../../base/credentials'
import { invalidArgument, messageOf, RegistryError, unanswered } from '../../base/errors'
import { PEM, TEXT } from '../../base/option-rules'
import type { NatsSettings } from './options'
import type { Sockets } from './sockets'

const DIAL_TIMEOUT_MS = 2000
const REFUSED =
  /AUTHORIZATION_VIOLATION|AUTHENTICATION_EXPIRED|ACCOUNT_EXPIRED|alert (bad certificate|certificate|unknown ca)/i
const TLS_TROUBLE = /TLS|SSL|CERT|UNABLE_TO_|SERVER_OPT_NA/

type Login = Resolved<Pick<NatsSettings, 'token' | 'user' | 'pass'>> & { certificates: object }

/** The client itself reads the files that `tls` names at each connection. */
export function loginOf({ token, user, pass, tls = {} }: NatsSettings): Renewable<Login> {
  const pems = Object.entries(tls).filter(([name]) => ['ca', 'cert', 'key'].includes(name))
  return new Renewable(async () => ({
    ...(await resolve({ token, user, pass }, TEXT, 'nats')),
    certificates: await resolve(Object.fromEntries(pems), PEM, 'nats.tls'),
  }))
}

/**
 * One attempt to connect, with the client's own reconnecting off: that would queue and drop
 * messages unseen, and the registry must know whether a write was sent.
 */
export async function dial(
  settings: NatsSettings,
  login: Renewable<Login>,
  servers: string[],
  sockets: Sockets,
): Promise<NatsConnection> {
  const { credsFile, authenticator, tls, pingInterval = 2000, name } = settings
  const { token, user, pass, certificates } = await login.fresh()
  const options: ConnectionOptions = {
    ...{ servers, token, user, pass, name, pingInterval },
    ...(tls && { tls: { ...identityCheck(tls, servers), ...tls, ...certificates } }),
    authenticator: credsFile ? await readCredentials(credsFile) : (authenticator as Authenticator),
    reconnect: false,
    // So that a service's greeting gets "no responders" when it is alone.
    noEcho: true,
    timeout: DIAL_TIMEOUT_MS,
    maxPingOut: 2,
  }
  try {
    return await sockets.collect(() => connectPatiently(options))
  } catch (error) {
    const where = `NATS at ${settings.servers.join(', ')}`
    const reason = `${(error as { code?: string }).code ?? ''} ${messageOf(error)}`
    if (REFUSED.test(reason)) {
      throw new RegistryError(
        'denied',
        `${where} refused the credentials. Check the nats option and the URL.`,
      )
    }
    // A server that refuses a client certificate resets the connection, often ahead of its alert.
    if (TLS_TROUBLE.test(reason.split(' ')[0]) || (tls && /ECONNRESET|EPIPE/.test(reason))) {
      throw unanswered(`TLS with ${where} failed (${reason}); check nats.tls and the server`, false)
    }
    throw unanswered(`${where} cannot be reached (${messageOf(error)}); check that it runs`, false)
  }
}

/** The first timeout may be this process's own, such as when it loads its modules at start. */
function connectPatiently(options: ConnectionOptions): Promise<NatsConnection> {
  return connect(options).catch((error: { code?: string }) => {
    if (error.code === 'TIMEOUT') return connect(options)
    throw error as Error
  })
}

/** Left to itself, the client holds the certificate of any IP address against `localhost`. */
function identityCheck(tls: Record<string, unknown>, servers: string[]): object {
  if (tls.servername) return {}
  const hosts = servers.map((server) => server.replace(/^\[|\]?:\d+$/g, ''))
  return {
    checkServerIdentity(_host: string, certificate: PeerCertificate): Error | undefined {
      const verdicts = hosts.map((host) => checkServerIdentity(host, certificate))
      return verdicts.includes(undefined) ? undefined : verdicts[0]
    },
  }
}

async function readCredentials(path: string): Promise<Authenticator> {
  try {
    const authenticator = credsAuthenticator(await readFile(path))
    // It parses the file only when it is first asked.
    authenticator('check')
    return authenticator
  } catch (error) {
    throw invalidArgument(
      `The option "nats.credsFile" names no usable .creds file: ${messageOf(error)}.`,
    )
  }
}
