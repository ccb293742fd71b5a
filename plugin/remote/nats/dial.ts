import { AsyncLocalStorage } from 'node:async_hooks'
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { readFile } from 'node:fs/promises'
import type { Socket } from 'node:net'
import {
  type Authenticator,
  connect,
  type ConnectionOptions,
  credsAuthenticator,
  type NatsConnection,
} from 'nats'
import { invalidArgument, messageOf, RegistryError, unanswered } from '../../base/errors'
import type { NatsSettings } from './options'

const DIAL_TIMEOUT_MS = 2000
const REFUSED =
  /AUTHORIZATION_VIOLATION|AUTHENTICATION_EXPIRED|ACCOUNT_EXPIRED|alert (bad certificate|certificate|unknown ca)/i

/**
 * One attempt to connect, with the client's own reconnecting off: that would queue and drop
 * messages unseen, and the registry must know whether a write was sent.
 */
export async function dial(
  settings: NatsSettings,
  servers: string[],
  sockets: Set<Socket>,
): Promise<NatsConnection> {
  const { credsFile, authenticator, tls, pingInterval = 2000, token, user, pass, name } = settings
  const options: ConnectionOptions = {
    ...{ servers, token, user, pass, name, pingInterval, ...(tls && { tls }) },
    authenticator: credsFile ? await readCredentials(credsFile) : (authenticator as Authenticator),
    reconnect: false,
    timeout: DIAL_TIMEOUT_MS,
    maxPingOut: 2,
  }
  try {
    return await collectSockets(sockets, () => connect(options))
  } catch (error) {
    const where = `NATS at ${settings.servers.join(', ')}`
    const reason = `${(error as { code?: string }).code ?? ''} ${messageOf(error)}`
    if (REFUSED.test(reason)) {
      throw new RegistryError(
        'denied',
        `${where} refused the credentials. Check the nats option and the URL.`,
      )
    }
    throw unanswered(`${where} cannot be reached (${messageOf(error)}); check that it runs`, false)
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

/**
 * The client abandons the socket of a server that accepts but never greets, such as a paused one,
 * and that socket would keep the process alive. This finds the sockets that `open` makes.
 */
async function collectSockets<T>(sockets: Set<Socket>, open: () => Promise<T>): Promise<T> {
  const scope = new AsyncLocalStorage<true>()
  const onSocket = (message: unknown): void => {
    if (scope.getStore()) sockets.add((message as { socket: Socket }).socket)
  }
  subscribe('net.client.socket', onSocket)
  try {
    return await scope.run(true, open)
  } finally {
    unsubscribe('net.client.socket', onSocket)
    scope.disable()
  }
}
