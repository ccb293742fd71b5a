/* Entities cross as their JSON, which has `entity$`. They are made again where Seneca's own transports do it. */

import { isRecord } from '../../../base/values'
import { dataOf } from '../actions'
import type { Message, Seneca } from '../types'

/** Seneca itself reads none of them. @seneca/gateway and seneca-web shape their response by two. */
const REPLY_MARKS = ['entity$', 'gateway$', 'http$']

/** Changes the message in place. */
export function reviveMessage(seneca: Seneca, message: Message): void {
  if (seneca.make$ && message.role !== 'registry') reviveFields(seneca, message)
}

/** A reply without the fields that would steer the caller. `request` is what it answers. */
export function reviveReply(seneca: Seneca, reply: unknown, request: Message): unknown {
  // As from a local store, so that an entity made for promises gives one that is too.
  const { ent } = request
  const maker = isRecord(ent) && typeof ent.make$ === 'function' ? (ent as Maker) : seneca
  if (Array.isArray(reply)) return maker.make$ ? reply.map((item) => revive(maker, item)) : reply
  if (!isRecord(reply)) return reply
  if (maker.make$ && reply.entity$) return revive(maker, reply)
  const data = dataOf(reply)
  for (const name of REPLY_MARKS) if (reply[name] !== undefined) data[name] = reply[name]
  if (maker.make$) reviveFields(maker, data)
  return data
}

type Maker = Pick<Seneca, 'make$'>

function reviveFields(maker: Maker, data: Message): void {
  for (const name of Object.keys(data)) data[name] = revive(maker, data[name])
}

function revive(maker: Maker, value: unknown): unknown {
  if (!isRecord(value) || !value.entity$) return value
  const { entity$, id$, merge$ } = value
  let entity: Message
  try {
    entity = maker.make$?.({ entity$ }) as Message
  } catch {
    // A strict seneca-entity knows no such kind, or it is none.
    return value
  }
  Object.assign(entity, dataOf(value))
  if (id$ !== undefined) entity.id$ = id$
  if (merge$ !== undefined) entity.merge$ = merge$
  return entity
}
