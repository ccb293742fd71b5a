import type { Address } from './types'

/** Undefined where each listener has an address of its own, as across NATS. */
export function placeOf({ host, port, path = '' }: Address): string | undefined {
  return port === undefined ? undefined : `${host}:${port}${path}`
}

/**
 * Which instances have announced which place. Several have one where cluster workers share a port,
 * and where a process has crashed and another has taken its port.
 */
export class Places {
  readonly #keys = new Map<string, Set<string>>()
  readonly #places = new Map<string, string>()

  of(key: string): string | undefined {
    return this.#places.get(key)
  }

  keysAt(place: string): string[] {
    return [...(this.#keys.get(place) ?? [])]
  }

  /** With no place, it forgets the key. */
  set(key: string, place: string | undefined): void {
    const old = this.#places.get(key)
    if (old !== undefined) {
      const keys = this.#keys.get(old) as Set<string>
      keys.delete(key)
      if (keys.size === 0) this.#keys.delete(old)
    }
    if (place === undefined) return void this.#places.delete(key)
    this.#places.set(key, place)
    this.#keys.set(place, (this.#keys.get(place) ?? new Set<string>()).add(key))
  }
}
