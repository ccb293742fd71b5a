/*
 * A routed message names the providers that it is for, because another process may have taken a
 * provider's port or subject. On `web` and `tcp` it travels in an envelope, which matches no pattern of
 * a process that does not check the names. Its reply comes in one too, which shows who gave it.
 */

import { type Awaitable, ignore } from '../../base/awaitable'
import { quote, unanswered } from '../../base/errors'
import { isRecord } from '../../base/values'
import { dataOf, post } from './actions'
import type { Message, Seneca } from './types'

/** The chosen provider, as `<service>/<id>`, and then others at its address that would do as well. */
export type Addressees = string[]

/** A `twin` is in the same tree at the same address, as cluster workers are. */
export type Standing = 'self' | 'twin' | undefined

/** Discovery answers this. As a message, it waits until the listeners so far are announced. */
export const VOUCH = { sys: 'registry', discovery: 'vouch' }

/** Its reply: one of the addressees that this instance is, or may stand in for. */
export interface Vouched {
  provider: string
  standing: Standing
}

const MOST_KNOWN = 10_000
const known = new WeakMap<Seneca, Map<string, Standing>>()

export function isAddressees(given: unknown): given is Addressees {
  return Array.isArray(given) && given.length > 0 && given.every((each) => typeof each === 'string')
}

/** The directives stay outside, where the transports read them. */
export function enveloped(fields: Message, to: Addressees): Message {
  const envelope: Message = { sys: 'registry', to, message: dataOf(fields) }
  for (const name of Object.keys(fields)) if (name.endsWith('$')) envelope[name] = fields[name]
  return envelope
}

export function isEnvelope(
  given: Message,
): given is Message & { to: Addressees; message: Message } {
  return given.sys === 'registry' && isAddressees(given.to) && isRecord(given.message)
}

export function envelopedReply(reply: unknown, [from]: Addressees): Message {
  return { from, reply }
}

/** Anything else is a default, or the reply of a catch-all, in some other process. */
export function isEnvelopedReply(given: unknown, from: string): given is { reply: unknown } {
  return isRecord(given) && given.from === from
}

/** How this instance stands to the chosen provider. Never rejects. */
export function standingFor(root: Seneca, to: Addressees): Awaitable<Standing> {
  const standings = known.get(root) ?? new Map<string, Standing>()
  // Where the caller names this one among the others, an outage of the registry fails no call.
  const judge = (): Standing =>
    standings.get(to[0]) ?? (to.some((key) => standings.get(key) === 'self') ? 'twin' : undefined)
  const standing = judge()
  if (standing) return standing
  known.set(root, standings)
  const learn = (reply: unknown): Standing => {
    const { provider, standing } = reply as Partial<Vouched>
    if (standings.size >= MOST_KNOWN) standings.clear()
    if (provider) standings.set(provider, standing)
    return judge()
  }
  return post(root, { ...VOUCH, to, default$: {}, local$: true, closing$: true }).then(
    learn,
    ignore,
  )
}

export function misdirected([provider]: Addressees): Error {
  const error = unanswered(`Another instance has the address of ${quote(provider)}`, false)
  return Object.assign(error, { declined: true, misdirected: provider })
}

/** Also where a process with none of our plugins found no action for the envelope. */
export function isMisdirected(error: unknown, provider: string): boolean {
  const { code, misdirected, message } = error as Message
  return (
    misdirected === provider || (code === 'act_not_found' && String(message).includes(provider))
  )
}
