import { isWildcard, type Pin, scalarText } from './pins'
import type { Message } from './types'

/** These tell pins apart best. Many share a `cmd`. */
const PREFERRED = ['role', 'sys', 'aim']

/** Finds the items whose pin matches a message, without trying every pin. */
export class PinIndex<Item extends { readonly pin: Pin }> {
  /** By the name and the value of one field. */
  readonly #byField = new Map<string, Map<string, Set<Item>>>()
  /** Those with no field, or only wildcards. */
  readonly #others = new Set<Item>()

  add(item: Item): void {
    const field = fieldOf(item.pin)
    if (!field) return void this.#others.add(item)
    const [name, value] = field
    const byValue = this.#byField.get(name) ?? new Map<string, Set<Item>>()
    this.#byField.set(name, byValue.set(value, (byValue.get(value) ?? new Set<Item>()).add(item)))
  }

  delete(item: Item): void {
    const field = fieldOf(item.pin)
    if (!field) return void this.#others.delete(item)
    const [name, value] = field
    const byValue = this.#byField.get(name)
    const items = byValue?.get(value)
    if (items?.delete(item) && items.size === 0) byValue?.delete(value)
    if (byValue?.size === 0) this.#byField.delete(name)
  }

  matching(message: Message): Item[] {
    const found: Item[] = []
    for (const [name, byValue] of this.#byField) {
      const items = byValue.get(scalarText(message[name]) as string)
      if (items) for (const item of items) if (item.pin.matches(message)) found.push(item)
    }
    for (const item of this.#others) if (item.pin.matches(message)) found.push(item)
    return found
  }
}

function fieldOf({ fields }: Pin): [name: string, value: string] | undefined {
  const exact = Object.entries(fields).filter(([, value]) => !isWildcard(value))
  return exact.find(([name]) => PREFERRED.includes(name)) ?? exact[0]
}
