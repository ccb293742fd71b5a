import { isHidden } from '../hidden'
import { hasExpired } from '../store'
import { Copy, Draft } from './copy'
import {
  decodeEntry,
  decodeHead,
  decodeJournal,
  encodeEntry,
  FORMAT,
  type Head,
  HEAD,
  isEntryName,
  JOURNAL,
  nameOf,
} from './format'
import { type Heartbeat, inUse } from './heartbeat'
import type { Records } from './records'

/** Versions are set aside in the head this many at a time, so that none returns after a restart. */
const RESERVED_VERSIONS = 10_000_000

/** Outlives its sessions. */
export interface Identity {
  readonly id: string
  readonly heartbeat: Heartbeat
  /** The last version given out. */
  version: number
}

/** One stretch of ownership. It ends at a failed write, after which only the back end knows the tree. */
export class Session {
  readonly copy = new Copy()

  private constructor(
    private readonly records: Records,
    private readonly identity: Identity,
    private head: Head,
  ) {}

  /** Claims the tree if no live process has it, reads it in, and finishes a transaction that was cut short. */
  static async begin(records: Records, identity: Identity): Promise<Session> {
    let before = decodeHead(await records.get(HEAD))
    if (before?.owner !== identity.id) {
      identity.heartbeat.stop()
      await identity.heartbeat.awaitVacancy()
      before = decodeHead(await records.get(HEAD))
    }
    await identity.heartbeat.start()
    identity.version = Math.max(identity.version, before?.versions ?? 0, Date.now() * 1000)
    const session = new Session(records, identity, {
      format: FORMAT,
      owner: identity.id,
      session: (before?.session ?? 0) + 1,
      finishing: before?.finishing ?? before?.session,
      versions: identity.version,
    })
    await records.set([[HEAD, JSON.stringify(session.head)]])
    await session.#confirm()
    await session.#readIn()
    return session
  }

  /** False where the head has gone, as after `keyv.clear()`. Throws where another has the tree. */
  async holds(): Promise<boolean> {
    const head = decodeHead(await this.records.get(HEAD))
    if (!head || head.owner === this.identity.id) return head !== undefined
    this.identity.heartbeat.stop()
    throw inUse()
  }

  /** Stores a draft. With `together`, its keys change all or none, even if this process dies. */
  async save(draft: Draft, together: boolean): Promise<void> {
    if (this.identity.version > this.head.versions) await this.#reserveVersions()
    if (together) {
      const hidden = draft.writes.filter(({ key }) => isHidden(key))
      const writes = draft.writes.filter(({ key }) => !isHidden(key))
      const journal = { session: this.head.session, writes, ...(hidden.length > 0 && { hidden }) }
      await this.records.set([[JOURNAL, JSON.stringify(journal)]])
    }
    await this.#writeEntries(draft)
    if (together) await this.records.delete([JOURNAL])
    // If another claimed the tree meanwhile, it may have read it in without these writes.
    await this.#confirm()
  }

  async #readIn(): Promise<void> {
    const texts = await this.records.all()
    if (!texts.has(HEAD)) throw new Error('The Keyv back end did not list all of its keys')
    const draft = new Draft(this.copy)
    const now = Date.now()
    for (const [name, text] of texts) {
      if (!isEntryName(name)) continue
      const entry = decodeEntry(name, text)
      if (!entry) this.copy.damaged.add(name)
      else {
        this.copy.put(entry.key, entry)
        if (hasExpired(entry, now)) draft.apply({ type: 'remove', key: entry.key })
      }
    }
    const journal = decodeJournal(texts.get(JOURNAL))
    // One from another session arrived after its writer had given up, and later writes outrank it.
    if (journal && journal.session === this.head.finishing) {
      for (const write of [...journal.writes, ...(journal.hidden ?? [])]) draft.apply(write)
    }
    await this.#confirm()
    await this.#writeEntries(draft)
    if (journal) await this.records.delete([JOURNAL])
    await this.#confirm()
    await this.#reserveVersions()
    for (const [key, { entry }] of draft.outcomes) this.copy.put(key, entry)
  }

  async #writeEntries({ outcomes }: Draft): Promise<void> {
    const texts: [string, string][] = []
    const gone: string[] = []
    for (const [key, { entry }] of outcomes) {
      if (entry) texts.push([nameOf(key), encodeEntry(entry)])
      else gone.push(nameOf(key))
    }
    await this.records.set(texts)
    await this.records.delete(gone)
  }

  #reserveVersions(): Promise<void> {
    const versions = this.identity.version + RESERVED_VERSIONS
    this.head = { ...this.head, finishing: undefined, versions }
    return this.records.set([[HEAD, JSON.stringify(this.head)]])
  }

  async #confirm(): Promise<void> {
    if (!(await this.holds())) throw new Error('The Keyv back end lost what was written to it')
  }
}
