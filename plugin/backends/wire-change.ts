import { type ErrorInfo, unanswered } from '../base/errors'
import type { RemovalReason, StoreEntry, StoreSink } from '../stores/store'

/** A change as a service tells it, over NATS or HTTP. */
export interface WireChange {
  type: 'set' | 'remove'
  key: string
  value?: unknown
  version: number
  reason?: RemovalReason
  error?: ErrorInfo
}

/** Tells one state of a branch from another. It needs no keys, which a namespace would change. */
export function checksumOf(versions: Iterable<number>): string {
  let [count, sum] = [0, 0]
  for (const version of versions) {
    count++
    sum = (sum + (version % 2 ** 32)) % 2 ** 32
  }
  return `${count}:${sum}`
}

/** Passes the changes of one watch on a service to a sink. Those before `start` make its first state. */
export class ChangeReceiver {
  #first: Map<string, StoreEntry> | undefined = new Map()
  readonly #versions = new Map<string, number>()

  constructor(private readonly sink: StoreSink) {}

  get size(): number {
    return this.#versions.size
  }

  take(change: WireChange): void {
    const { type, key, version, reason } = change
    if (type === 'set') {
      this.#versions.set(key, version)
      if (this.#first) this.#first.set(key, toEntry(change))
      else this.sink.set(toEntry(change))
    } else {
      this.#versions.delete(key)
      if (this.#first) this.#first.delete(key)
      else this.sink.remove(key, reason)
    }
  }

  start(): void {
    const first = this.#first
    this.#first = undefined
    if (first) this.sink.reset([...first.values()])
  }

  /** Gives an error if the service has another state than the one that it has told. */
  compare(checksum: string | undefined): Error | undefined {
    if (checksum === undefined || checksum === checksumOf(this.#versions.values())) return undefined
    return unanswered('A change was lost on its way from the service', false)
  }
}

function toEntry({ key, value, version, error }: WireChange): StoreEntry {
  if (error) return { key, version, json: '', damage: 'the service cannot decode it' }
  return { key, version, json: JSON.stringify(value) }
}
