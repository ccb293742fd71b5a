/* An instance may pass messages from one NATS server or account to another, but never back. */

import { randomUUID } from 'node:crypto'
import type { NatsSettings } from '../../../backends/nats/options'
import type { ActionDefinition, Seneca } from '../types'

/** For each instance, where its NATS clients send to, by the id of each client. */
const clients = new WeakMap<Seneca, Map<unknown, string>>()

export function noteClient(root: Seneca, id: unknown, settings: NatsSettings): void {
  clients.set(root, (clients.get(root) ?? new Map<unknown, string>()).set(id, placeOf(settings)))
}

const serials = new WeakMap<object, string>()

function serialOf(login: object): string {
  if (!serials.has(login)) serials.set(login, randomUUID())
  return serials.get(login) as string
}

/** Another login may be another account, and a relay between two is no loop. */
function placeOf({
  servers,
  subject,
  user,
  token,
  credsFile,
  authenticator,
}: NatsSettings): string {
  const logins = [user, token, credsFile, authenticator].map((each) =>
    typeof each === 'function' ? serialOf(each) : each,
  )
  return JSON.stringify([servers, subject, logins])
}

/** The action of a NATS client would put the message back where it came from. */
export function sendsBack(
  root: Seneca,
  { func }: ActionDefinition,
  settings: NatsSettings,
): boolean {
  const ofClient = func.id === undefined ? undefined : clients.get(root)?.get(func.id)
  return ofClient !== undefined && ofClient === placeOf(settings)
}
