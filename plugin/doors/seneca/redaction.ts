/* Seneca puts whole messages, replies and URLs into its log and its errors. This takes the secrets out. */

import { isNativeError } from 'node:util/types'
import { isRecord } from '../../base/values'
import { HIDDEN_TEXT } from './credentials'
import type { Message, Seneca } from './types'

/** The fields of a registry message that hold no value. */
const SHOWN = /^(role|cmd|info|type|key|keys|ttl|idle|recurse|version|limit|all|reason|\w+\$)$/
const URL_LOGIN = /(?<=[a-z\d]:\/\/)[^\s/]+(?=@)/gi
/** An entry about a `listen` or a `client`, whose arguments may have credentials, and a login in `host`. */
const OF_TRANSPORT = /^(transport_)?(listen|client)$|role:transport/
const CREDENTIAL = /token|pass|secret|authorization|^(key|pfx|nats)$/i
const LOGIN = /(?<![^\s/])[^\s/]+(?=@)/g
/** Seneca's errors that only wrap another's text. The others print a message, from their first brace on. */
const WRAPPERS: unknown[] = ['act_execute', 'act_callback']
const DEEPEST = 8

export function redactLogs(root: Seneca): void {
  // First of all listeners, and before the logger, whichever that is.
  root.prependListener('log', (entry) => {
    const isRead = entry.level >= root.private$.logspec.live_level || root.listenerCount('log') > 1
    if (isRead) redactEntry(entry)
  })
  root.order.outward.add({
    name: 'registry_redaction',
    before: 'outward_act_error',
    exec({ ctx: { origmsg }, data: { meta, res } }) {
      if (origmsg.role !== 'registry') return
      if (meta.error && isNativeError(res)) redactError(res)
      // In test mode, Seneca notes the start of each message beside its caller.
      if (meta.caller) origmsg.caller$ = meta.caller = withoutMessage(meta.caller)
      // A caller on Seneca's newer transport can ask for each message that its own one caused.
      meta.explain?.forEach((item, i, all) => (all[i] = redacted(item, false)))
    },
  })
}

/** An entry may be an object of the user's, so a field is replaced only where it has a secret. */
function redactEntry(entry: Message): void {
  const { kind, msg, data, code, pattern } = entry
  const role = isRecord(msg) ? msg.role : undefined
  const isTransports =
    role === 'transport' ||
    [kind, code, pattern, Array.isArray(data) && data[0]].some(
      (each) => typeof each === 'string' && OF_TRANSPORT.test(each),
    )
  if (!isTransports && !('actdef' in entry) && !entry.err && !Array.isArray(data)) return
  if (role === 'registry') {
    if (entry.res) entry.res = HIDDEN_TEXT
    if (typeof entry.caller === 'string') {
      entry.caller = withoutMessage(entry.caller)
      entry.meta = { ...(entry.meta as object), caller: entry.caller }
    }
  }
  if (isNativeError(entry.err) && redactError(entry.err) && entry.notice)
    entry.notice = entry.err.message
  for (const [name, value] of Object.entries(entry)) {
    const clean = redacted(value, isTransports)
    if (clean !== value) entry[name] = clean
  }
}

/** A copy, but only of the parts that change. */
function redacted(value: unknown, isTransports: boolean, within: unknown[] = []): unknown {
  if (typeof value === 'string')
    return value.includes('@')
      ? value.replace(isTransports ? LOGIN : URL_LOGIN, HIDDEN_TEXT)
      : value
  if (!isData(value) || within.length > DEEPEST) return value
  if (within.includes(value)) return '[Circular]'
  const names = isNativeError(value) ? Object.getOwnPropertyNames(value) : Object.keys(value)
  const path = [...within, value]
  let copy: Message | undefined
  for (const name of names) {
    const given = value[name]
    const isSecret =
      value.role === 'registry' ? !SHOWN.test(name) : isTransports && CREDENTIAL.test(name)
    let clean = isSecret && given !== undefined ? HIDDEN_TEXT : redacted(given, isTransports, path)
    if (value.role === 'registry' && name === 'caller$') clean = withoutMessage(String(given))
    if (Object.is(clean, given)) continue
    copy ??= copyOf(value, names)
    copy[name] = clean
  }
  return copy ?? value
}

/** Not an instance of a class, such as an entity or a socket, apart from Seneca's meta. */
function isData(value: unknown): value is Message {
  if (typeof value !== 'object' || value === null) return false
  const prototype = Object.getPrototypeOf(value) as object | null
  if (!prototype || Object.getPrototypeOf(prototype) === null) return true
  return Array.isArray(value) || isNativeError(value) || prototype.constructor?.name === 'Meta'
}

function copyOf(original: Message, names: string[]): Message {
  if (Array.isArray(original)) return [...(original as unknown[])] as unknown as Message
  if (!isNativeError(original)) return { ...original }
  const copy = new Error() as unknown as Message
  for (const name of names) {
    const enumerable = Object.prototype.propertyIsEnumerable.call(original, name)
    Object.defineProperty(copy, name, { value: original[name], enumerable, writable: true })
  }
  return copy
}

/** In place, since the error goes on to callers. Gives whether it had printed a registry message. */
function redactError(error: Error & { code?: unknown; details?: unknown; msg?: unknown }): boolean {
  const { message, details = {} } = error
  if (!('seneca' in error) || WRAPPERS.includes(error.code) || !isRecord(details)) return false
  const printed = typeof details.args === 'string' ? message + details.args : message
  if (!/\brole: ?'?registry\b/.test(printed)) return false
  error.msg = error.message = message.replace(/\{.*/s, `${HIDDEN_TEXT}.`)
  error.stack = error.stack?.replace(message, () => error.message)
  for (const name of ['args', 'result']) if (name in details) details[name] = HIDDEN_TEXT
  error.details = redacted(details, false)
  return true
}

function withoutMessage(caller: string): string {
  return caller.replace(/(?<=location: ).*?(?=\n {4}at |$)/s, HIDDEN_TEXT)
}
