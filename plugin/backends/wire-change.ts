import type { ErrorInfo } from '../base/errors'
import type { RemovalReason, StoreEntry } from '../stores/store'

/** A change as a service tells it, over NATS or HTTP. */
export interface WireChange {
  type: 'set' | 'remove'
  key: string
  value?: unknown
  version: number
  reason?: RemovalReason
  error?: ErrorInfo
}

export function toEntry({ key, value, version, error }: WireChange): StoreEntry {
  if (error) return { key, version, json: '', damage: 'the service cannot decode it' }
  return { key, version, json: JSON.stringify(value) }
}
