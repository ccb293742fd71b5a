/* Messages and replies as Seneca's two generations of transports write them. */

import { messageOf } from '../../base/errors'
import { isRecord } from '../../base/values'
import { reviveCause } from '../../backends/nats/answers'
import { dataOf } from '../../doors/seneca/actions'
import { enveloped, isEnvelopedReply } from '../../doors/seneca/addressee'
import { reviveReply } from '../../doors/seneca/nats/entities'
import { customToSend } from '../../doors/seneca/nats/meta'
import type { Message } from '../../doors/seneca/types'
import { type Outcome, type Sending, TAKEN_OVER } from './channel'

/** What Seneca's newer transport would send along, and that is not for the provider. */
const PRIVATE =
  /^(fatal|gate|local|closing|remote|sync|route|forward|transport|meta|plugin|custom|tx)\$$/

/** A message's fields. The older transports send none that end in `$`. */
export function fieldsOf({ message, meta, to }: Sending, keepsDirectives: boolean): Message {
  const fields = dataOf(message)
  if (keepsDirectives) {
    for (const name of Object.keys(message))
      if (name.endsWith('$') && !PRIVATE.test(name)) fields[name] = message[name]
  }
  const custom = customToSend(meta)
  if (custom) fields.custom$ = custom
  return to === undefined ? fields : enveloped(fields, to.all())
}

export function resultOf(sending: Sending, data: unknown): Outcome {
  if (!sending.to) return revivedResult(sending, data)
  return isEnvelopedReply(data, sending.to.chosen)
    ? revivedResult(sending, data.reply)
    : { ...TAKEN_OVER }
}

function revivedResult({ caller, message }: Sending, data: unknown): Outcome {
  if (!caller.make$) return { kind: 'reply', result: data ?? null }
  const revived = reviveReply(caller, data ?? null, message)
  const isPlain = isRecord(data) && data.entity$ === undefined
  // Seneca's own transports keep every field of a reply.
  return { kind: 'reply', result: isPlain ? Object.assign(data, revived) : revived }
}

/** An error as JSON, or as one of Seneca's transports has rebuilt it. */
export function providerError(given: Message): Error {
  const { details, orig, code, seneca } = given
  // With its default options, Seneca 3 wraps an action's error, whose text then crosses only here.
  const isWrapper = seneca === true && code === 'act_execute' && isRecord(details)
  const fields = isWrapper ? { ...(isRecord(orig) && orig) } : { ...given }
  const text = (isWrapper ? details.message : undefined) ?? given.message
  const error = new Error(String(text))
  for (const [name, value] of Object.entries(fields))
    if (!/^(message|orig|meta\$|__proto__)$/.test(name)) Object.assign(error, { [name]: value })
  reviveCause(error)
  return error
}

/** Gives `err.orig` where Seneca adds none, so that callers find the provider's text in one place. */
export function withOrig(error: unknown): unknown {
  if (typeof error !== 'object' || error === null || (error as Message).orig) return error
  const fields = Object.entries(error).filter(([name]) => name !== 'orig')
  const twin = Object.assign(new Error(messageOf(error)), Object.fromEntries(fields))
  return Object.defineProperty(error, 'orig', {
    value: twin,
    enumerable: false,
    writable: true,
    configurable: true,
  })
}
