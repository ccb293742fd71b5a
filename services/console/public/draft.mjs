import { call } from './api.mjs'
import { serviceNow } from './clock.mjs'
import { fromExpiry, fromInput, toInput } from './values.mjs'

const MOST_ATTEMPTS = 5

/** One key in the editor: what was typed, what it was typed over, and what is stored now. */
export class Draft {
  /** The `info` that the input is based on. With `damage`, its value cannot be decoded. */
  base
  /** A newer `info`, where someone else changed the key under unsaved input. */
  theirs
  input = { type: 'text', text: '', ttl: '' }
  #reads = 0

  constructor(key) {
    this.key = key
  }

  get dirty() {
    if (!this.base) return false
    const { type, text } = toInput(this.base.value)
    return this.input.type !== type || this.input.text !== text || this.input.ttl !== ''
  }

  /** Whether its expiry can move with no change. */
  get isRenewed() {
    return this.key.startsWith('services/') || this.base?.idle !== undefined
  }

  /** Drops what was typed. */
  revert() {
    this.base = this.theirs ?? this.base
    this.theirs = undefined
    this.input = { ...toInput(this.base.value), ttl: '' }
  }

  /** Makes the next save replace the other writer's value. */
  overrule() {
    this.base = this.theirs ?? this.base
    this.theirs = undefined
  }

  async load() {
    const read = ++this.#reads
    const info = await call('info', { key: this.key, peek: true }).catch((error) => {
      if (error.code !== 'corrupt') throw error
      return { found: true, damage: error.message }
    })
    if (read !== this.#reads) return
    const { dirty } = this
    this.theirs = info
    if (!dirty) this.revert()
    // A heartbeat writes the same value again, and is no conflict.
    else if (contentOf(info) === contentOf(this.base)) this.overrule()
  }

  /** Writes only over the version that the input is based on. Gives whether it did. */
  async save() {
    const { input } = this
    const value = fromInput(input)
    for (let attempt = 1; !(await this.#write(value, fromExpiry(input.ttl))); attempt++) {
      await this.load()
      // With no conflict to show, only the version had moved.
      if (this.theirs || attempt === MOST_ATTEMPTS) return false
    }
    // A read that began before the write would bring the old value back.
    this.#reads++
    this.base = { ...this.base, found: true, value, damage: undefined }
    this.theirs = undefined
    // Unless more was typed meanwhile.
    if (this.input === input) this.revert()
    return true
  }

  async #write(value, ttl) {
    const { key } = this
    const { found, version, expiresAt, idle, endsAt, meta, priority, reads, damage } = this.base
    // A key that counts no reads must not get the store's default now.
    const entry = { key, value, meta, priority, reads: reads ?? (found ? 0 : undefined) }
    // A new key gets the service's default expiry, and a permanent one stays so.
    const lasting = ttl || (found ? 0 : undefined)
    if (damage) return Boolean(await call('set', { ...entry, ttl: lasting }))
    const cas = async (ttl, idle) => (await call('cas', { ...entry, version, ttl, idle })).ok
    if (ttl || expiresAt === undefined) return cas(lasting)
    try {
      const ops = [{ cmd: 'set', ...entry, keepTtl: true }]
      return (await call('txn', { checks: [{ key, version }], ops })).ok
    } catch (error) {
      // Only a txn keeps an expiry exactly, and it takes less than a cas does.
      if (error.code !== 'too_large') throw error
      const end = idle ? endsAt : expiresAt
      return cas(end && Math.max(1, end - serviceNow()), idle)
    }
  }
}

function contentOf({ found, value, meta }) {
  return JSON.stringify({ found, value, meta })
}
