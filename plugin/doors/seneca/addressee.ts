/*
 * A routed message names the provider that it is for, because another process may have taken that
 * provider's port or subject. On `web` and `tcp` it travels in an envelope, which matches no action of
 * a process that does not check the name.
 */

import type { Awaitable } from '../../base/awaitable'
import { messageOf, quote, unanswered } from '../../base/errors'
import { isRecord } from '../../base/values'
import { dataOf, post } from './actions'
import type { Message, Seneca } from './types'

/** A `twin` is registered in the same tree at the same address, as cluster workers are. */
export type Standing = 'self' | 'twin' | undefined

/** Discovery answers this. As a message, it waits until the listeners so far are announced. */
export const VOUCH = { sys: 'registry', discovery: 'vouch' }

const MOST_KNOWN = 10_000
const known = new WeakMap<Seneca, Map<string, Standing>>()

/** `to` is `<service>/<id>`. The directives stay outside, where the transports read them. */
export function enveloped(fields: Message, to: string): Message {
  const envelope: Message = { sys: 'registry', to, message: dataOf(fields) }
  for (const name of Object.keys(fields)) if (name.endsWith('$')) envelope[name] = fields[name]
  return envelope
}

export function isEnvelope(given: Message): given is Message & { to: string; message: Message } {
  return given.sys === 'registry' && typeof given.to === 'string' && isRecord(given.message)
}

/** How this instance stands to a provider. Never rejects. */
export function standingFor(root: Seneca, provider: string): Awaitable<Standing> {
  const standings = known.get(root) ?? new Map<string, Standing>()
  if (standings.has(provider)) return standings.get(provider)
  known.set(root, standings)
  return post(root, { ...VOUCH, provider, default$: {}, local$: true, closing$: true }).then(
    (reply) => {
      const { standing } = reply as { standing: Standing }
      if (standings.size >= MOST_KNOWN) standings.clear()
      if (standing) standings.set(provider, standing)
      return standing
    },
    () => undefined,
  )
}

export function misdirected(provider: string): Error {
  const error = unanswered(`Another instance has the address of ${quote(provider)}`, false)
  return Object.assign(error, { declined: true, misdirected: provider })
}

/** Also where a process with none of our plugins found no action for the envelope. */
export function isMisdirected(error: unknown, provider: string): boolean {
  const { code, misdirected } = error as Message
  return (
    misdirected === provider || (code === 'act_not_found' && messageOf(error).includes(provider))
  )
}
