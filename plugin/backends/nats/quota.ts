/* A server that refuses a subscription for `max_subscriptions` does not say which one. */
import { setImmediate } from 'node:timers/promises'
import type { NatsConnection, Subscription } from 'nats'
import { ignore } from '../../base/awaitable'
import { RegistryError } from '../../base/errors'
import { flushed } from './flush'

const refusals = new WeakMap<NatsConnection, number>()
const secondTries = new WeakMap<NatsConnection, Promise<unknown>>()

export function noteRefusal(connection: NatsConnection): void {
  refusals.set(connection, (refusals.get(connection) ?? 0) + 1)
}

/** Gives false if the server refused any subscription while `subscribe` ran. */
export async function withinQuota(
  connection: NatsConnection,
  subscribe: () => unknown,
): Promise<boolean> {
  const before = refusals.get(connection)
  await subscribe()
  await flushed(connection)
  // A refusal is told through an iterator, and so a little after the flush.
  await setImmediate()
  return refusals.get(connection) === before
}

/** Where several were under way at a refusal, each tries again alone. */
export async function subscribeSurely(
  connection: NatsConnection,
  subscribe: () => Subscription,
  what: string,
): Promise<Subscription> {
  let subscription: Subscription | undefined
  const attempt = async (): Promise<boolean> => {
    const isTaken = await withinQuota(connection, () => (subscription = subscribe()))
    if (!isTaken) subscription?.unsubscribe()
    return isTaken
  }
  if (await attempt()) return subscription as Subscription
  const second = (secondTries.get(connection) ?? Promise.resolve()).then(attempt)
  secondTries.set(connection, second.catch(ignore))
  if (await second) return subscription as Subscription
  throw overQuota(what)
}

export function overQuota(what: string): RegistryError {
  return new RegistryError(
    'full',
    `NATS allows the service no subscription for ${what}. Raise its max_subscriptions.`,
  )
}
