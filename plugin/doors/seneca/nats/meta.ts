/* The header `Seneca-Meta`: what crosses beside a message's fields. */

import { invalidArgument, messageOf } from '../../../base/errors'
import { isRecord } from '../../../base/values'
import { META } from '../../../backends/nats/wire'
import { TRACE } from '../../../runtime/trace-event'
import { dataOf, unseenId } from '../actions'
import { type Addressees, isAddressees } from '../addressee'
import { type Message, type Meta, type Seneca, SENDING } from '../types'

export interface WireMeta {
  /** `<message>/<transaction>`. */
  id?: string
  timeout?: number
  /** False where the caller waits for no reply. */
  sync?: boolean
  custom?: Message
  parents?: unknown[]
  /** It came on `<role>.<cmd>` to a listener with another pin. */
  handedOver?: boolean
  /** For observers: the names of all pins that get a copy, and `<role>.<cmd>` if that gets one. */
  copies?: string[]
  /** Who has this message already: all observers, or those that discovery has announced. */
  skip?: 'observers' | 'announced'
  /** On a shared subject: the providers that discovery chose among. */
  meant?: Addressees
}

/** 24 days, which a timer can just wait. */
export const LONGEST_TIMEOUT = 24 * 86_400_000
/** Seneca looks for timeouts on an interval, so its own error may come this much late. */
export const GRACE_MS = 500

const CHECKS: Record<keyof WireMeta, (given: unknown) => boolean> = {
  id: (given) => typeof given === 'string' && given.length <= 1024,
  timeout: (given) => typeof given === 'number' && given > 0 && given <= LONGEST_TIMEOUT,
  sync: (given) => typeof given === 'boolean',
  custom: isRecord,
  parents: (given) => Array.isArray(given) && given.every(isParent),
  handedOver: (given) => typeof given === 'boolean',
  copies: Array.isArray,
  skip: (given) => given === 'observers' || given === 'announced',
  meant: isAddressees,
}
const FIELDS = Object.keys(CHECKS) as (keyof WireMeta)[]

export function wireMeta(meta: Meta, timeout: number): WireMeta & { timeout: number } {
  const { id, pattern, instance, tag, version, start, sync, action, parents = [] } = meta
  // The form of a parent is Seneca's.
  const sender = [pattern, id, instance, tag, version, start, null, sync, action]
  return {
    id,
    timeout,
    sync: sync === false ? sync : undefined,
    custom: customToSend(meta),
    parents: [sender, ...parents],
    skip: undefined,
    meant: undefined,
  }
}

/** With the trace context, since `custom` is all that every transport of Seneca's carries. */
export function customToSend({ custom, [SENDING]: sending }: Meta): Message | undefined {
  const fields = isEmpty(custom) ? undefined : jsonFields(custom as Message)
  return sending?.outgoing ? { ...fields, [TRACE]: sending.outgoing } : fields
}

/** As JSON. A command that starts a transaction has only its id to tell, which keeps it fast. */
export function commandMeta(meta: Meta, timeout: number): string {
  const isBare = !meta.parents?.length && isEmpty(meta.custom)
  return isBare ? `{"id":${JSON.stringify(meta.id)}}` : JSON.stringify(wireMeta(meta, timeout))
}

/** Undefined from a sender that is no Seneca client, or one of version 1.0. */
export function checkMeta(given: unknown): WireMeta | undefined {
  if (given == null) return undefined
  if (!isRecord(given)) throw invalidArgument(`The header ${META} must hold a JSON object.`)
  for (const name of FIELDS) {
    if (given[name] !== undefined && !CHECKS[name](given[name]))
      throw invalidArgument(`The field "${name}" of the header ${META} is malformed.`)
  }
  return given
}

/** Adds the only fields that steer Seneca here. Gives the object that will be `meta.custom`. */
export function steer(seneca: Seneca, message: Message, meta: WireMeta = {}): Message {
  const custom = meta.custom ? withoutProto(meta.custom) : {}
  message.custom$ = custom
  message.remote$ = true
  // What NATS has handed over is answered, also while Seneca closes.
  message.closing$ = true
  if (meta.timeout) message.timeout$ = meta.timeout
  if (meta.sync === false) message.sync$ = false
  // Last, because Seneca deletes these two, which makes an object slow unless they are its last.
  if (meta.parents) message.parents$ = meta.parents
  message.id$ = unseenId(seneca, meta.id)
  return custom
}

/** The fields of `after` that an action has set or changed. `before` is the JSON of what came. */
export function changedCustom(before: string | undefined, after: Message): Message | undefined {
  if (isEmpty(after)) return undefined
  const old = JSON.parse(before ?? '{}') as Message
  const changed = Object.entries(jsonFields(after)).filter(
    ([name, value]) => JSON.stringify(value) !== JSON.stringify(old[name]),
  )
  return changed.length > 0 ? Object.fromEntries(changed) : undefined
}

export function takeCustom(meta: Meta, custom: unknown): void {
  if (meta.custom && isRecord(custom)) Object.assign(meta.custom, withoutProto(custom))
}

/** Without the fields that JSON cannot hold, such as a socket, which are of use only here. */
export function jsonFields(fields: Message): Message {
  const fits = ([, value]: [string, unknown]): boolean => {
    try {
      return typeof value === 'string' || JSON.stringify(value) !== undefined
    } catch {
      return false
    }
  }
  return Object.fromEntries(Object.entries(fields).filter(fits))
}

/** Without the fields that end in `$`. */
export function bodyOf(message: Message): string {
  return toJson(dataOf(message))
}

export function toJson(fields: Message): string {
  try {
    return JSON.stringify(fields)
  } catch (error) {
    throw invalidArgument(`The message cannot be sent as JSON: ${messageOf(error)}.`)
  }
}

/** Seneca's log takes the first two for text, and throws where it cannot catch. */
function isParent(given: unknown): boolean {
  const fits = (item: unknown, index: number): boolean =>
    item === null || (index < 2 ? typeof item === 'string' : typeof item !== 'object')
  return Array.isArray(given) && given.every(fits)
}

function isEmpty(fields: Message | undefined): boolean {
  for (const _ in fields) return false
  return true
}

/** Seneca merges custom data by assignment, to which `__proto__` is no field. */
function withoutProto(fields: Message): Message {
  return Object.fromEntries(Object.entries(fields).filter(([name]) => name !== '__proto__'))
}
