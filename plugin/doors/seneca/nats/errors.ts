import { messageOf } from '../../../base/errors'
import { isRecord } from '../../../base/values'
import { isErrorField, type WireError } from '../../../backends/nats/answers'
import { errorInfo } from '../../nats/replies'
import type { Message } from '../types'
import { jsonFields, type WireMeta } from './meta'

/** An error for a sender. One without `Seneca-Meta` gets only the code and the message. */
export function wireError(error: unknown, sender: WireMeta | undefined): WireError {
  const info = errorInfo(error)
  if (!sender || typeof error !== 'object' || error === null) return info
  const { name, code } = error as Message
  const own = Object.entries(error).filter(([field]) => isErrorField(field) && field !== 'code')
  const fields: Message = Object.fromEntries(own)
  if (name !== 'Error') fields.name = name
  if (typeof code === 'number') fields.code = code
  // Seneca puts the whole message there, and one part that is no JSON must not cost the others.
  if (isRecord(fields.details)) fields.details = jsonFields(fields.details)
  const isSame = typeof code !== 'string' || code === info.code
  return { ...info, ...(isSame && { message: messageOf(error) }), fields: jsonFields(fields) }
}
