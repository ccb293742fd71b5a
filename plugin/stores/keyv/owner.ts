import { randomUUID } from 'node:crypto'
import { type Awaitable, ignore } from '../../base/awaitable'
import { Batcher, type Job } from '../../base/batcher'
import { codeOf, messageOf, unanswered } from '../../base/errors'
import { backgroundTimer, byDeadline, steadyNow, type Timer } from '../../base/time'
import { Sinks } from '../sinks'
import type { StoreCommit, StoreSink } from '../store'
import { type Copy, Draft } from './copy'
import { Heartbeat, SILENCE_MS } from './heartbeat'
import type { Records } from './records'
import { type Identity, Session } from './session'

const SERVER = 'The Keyv back end'
const CHECK_EVERY_MS = 1000
/** A commit that only finds out whether the tree is still this process's own. */
const CHECK: StoreCommit = { checks: [], writes: [] }

/** Answers reads from its copy of the tree, and changes the copy once the back end has a write. */
export class Owner {
  readonly #identity: Identity
  readonly #sinks = new Sinks()
  readonly #watches = new Set<{ key: string; sink: StoreSink }>()
  readonly #batcher = new Batcher<StoreCommit, number | false>({
    server: SERVER,
    writes: true,
    lanes: 1,
    maxCount: 256,
    // So that sharing a journal never makes it too long for a 64 KiB column, such as MySQL's.
    maxBytes: 16 * 1024,
    send: (jobs) => this.#send(jobs),
  })
  /** Reads that wait for the copy. Unlike a promise, it lets go of each at its deadline. */
  readonly #readers = new Batcher<undefined, void>({
    server: SERVER,
    writes: false,
    lanes: 1,
    maxCount: Infinity,
    maxBytes: Infinity,
    send: async (jobs) => {
      await (this.#overdue ?? this.#session ?? this.#begin())
      for (const job of jobs) job.resolve()
    },
  })
  #session: Session | undefined
  #beginning: Promise<Session> | undefined
  /** The writes on their way, and when the first of their callers gives up. */
  #saving: { done: Promise<void>; overdueAt: number } | undefined
  #timer: Timer | undefined
  #checkedAt = 0
  #closed = false

  constructor(private readonly records: Records) {
    const id = randomUUID()
    this.#identity = { id, heartbeat: new Heartbeat(records, id), version: 0 }
  }

  get size(): number | undefined {
    return this.#session?.copy.size
  }

  /** A caller told `outcome_unknown` reads the key next, so reads wait until the outcome is known. */
  get #overdue(): Promise<void> | undefined {
    return this.#saving && this.#saving.overdueAt <= steadyNow() ? this.#saving.done : undefined
  }

  withCopy<T>(deadline: number, read: (copy: Copy) => T): Awaitable<T> {
    // This process has stood still for so long that another may have taken the tree.
    if (this.#session && steadyNow() - this.#checkedAt > SILENCE_MS)
      return this.#check().then(() => this.withCopy(deadline, read))
    if (this.#session && !this.#overdue) return read(this.#session.copy)
    const ready = this.#readers.add(undefined, { count: 1, bytes: 0 }, deadline)
    return ready.then(() => this.withCopy(deadline, read))
  }

  commit(commit: StoreCommit, deadline: number): Promise<number | false> {
    let bytes = 0
    for (const write of commit.writes) {
      bytes += write.key.length
      if (write.type === 'set') bytes += write.json.length + (write.meta?.length ?? 0)
    }
    return this.#batcher.add(commit, { count: commit.writes.length, bytes }, deadline)
  }

  watch(key: string, sink: StoreSink, deadline: number): Awaitable<() => void> {
    return this.withCopy(deadline, (copy) => {
      const watch = { key, sink }
      sink.reset(copy.scan({ key }))
      const remove = this.#sinks.add(key, sink)
      this.#watches.add(watch)
      return () => {
        remove()
        this.#watches.delete(watch)
      }
    })
  }

  async close(): Promise<void> {
    this.#closed = true
    clearTimeout(this.#timer)
    this.#batcher.close()
    this.#readers.close()
    const late = (): Error => new Error('late')
    await byDeadline(this.#identity.heartbeat.end(), steadyNow() + CHECK_EVERY_MS, late).catch(
      ignore,
    )
    this.records.close()
  }

  #begin(): Promise<Session> {
    return (this.#beginning ??= Session.begin(this.records, this.#identity)
      .then(
        (session) => {
          this.#session = session
          this.#checkedAt = steadyNow()
          for (const { key, sink } of this.#watches) sink.reset(session.copy.scan({ key }))
          if (!this.#timer) this.#checkLater()
          return session
        },
        (error: unknown) => {
          // One that has never had the tree must not keep others from it.
          if (!this.#timer) this.#identity.heartbeat.stop()
          return failUnsent(error)
        },
      )
      .finally(() => (this.#beginning = undefined)))
  }

  #end(): void {
    this.#session = undefined
    for (const { sink } of this.#watches) sink.stale()
  }

  /** Also begins again after a failure, so that watchers need no caller to do it. */
  #checkLater(): void {
    if (this.#closed) return
    const check = (): void => void this.#check().then(() => this.#checkLater())
    this.#timer = backgroundTimer(check, CHECK_EVERY_MS)
  }

  async #check(): Promise<void> {
    await this.commit(CHECK, steadyNow() + CHECK_EVERY_MS).catch(ignore)
    this.#checkedAt = steadyNow()
  }

  async #checkedSession(): Promise<Session> {
    try {
      if (this.#session && !(await this.#session.holds())) this.#end()
    } catch (error) {
      // A back end that is only down has no code, and cannot have changed the tree.
      if (codeOf(error)) this.#end()
      failUnsent(error)
    }
    return this.#session ?? this.#begin()
  }

  async #send(waiting: Job<StoreCommit, number | false>[]): Promise<void> {
    const session = await this.#checkedSession()
    const now = steadyNow()
    for (const job of waiting) {
      if (job.deadline <= now) job.reject(unanswered(`${SERVER} was too slow`, false))
    }
    const jobs = waiting.filter((job) => !job.settled)
    const draft = new Draft(session.copy)
    const applied = jobs.map((job) => this.#apply(job.input, draft))
    if (draft.outcomes.size > 0) {
      for (const job of jobs) job.sent = true
      const together = applied.some(({ changes }) => changes > 1) || isChained(jobs, draft)
      const saved = this.#save(session, draft, together)
      const overdueAt = Math.min(...jobs.map((job) => job.deadline))
      this.#saving = { done: saved.catch(ignore), overdueAt }
      await saved
    }
    jobs.forEach((job, i) => job.resolve(applied[i].result))
  }

  #apply(
    { checks, writes }: StoreCommit,
    draft: Draft,
  ): { result: number | false; changes: number } {
    if (checks.some(({ key, version }) => (draft.get(key)?.version ?? 0) !== version)) {
      return { result: false, changes: 0 }
    }
    let changes = 0
    let version = 0
    for (const write of writes) {
      version = write.type === 'set' ? ++this.#identity.version : 0
      changes += draft.apply(write.type === 'set' ? { ...write, version } : write)
    }
    // Several writes to one key are one record, and need no journal.
    const oneKey = writes.every(({ type, key }) => type !== 'removeBelow' && key === writes[0].key)
    return { result: version, changes: oneKey ? Math.min(changes, 1) : changes }
  }

  async #save(session: Session, draft: Draft, together: boolean): Promise<void> {
    try {
      await session.save(draft, together)
    } catch (error) {
      this.#end()
      throw unanswered(messageOf(error).replace(/\.$/, ''), true)
    } finally {
      this.#saving = undefined
    }
    for (const [key, { entry }] of draft.outcomes) session.copy.put(key, entry)
    for (const [key, { entry, reason }] of draft.outcomes) {
      if (entry) this.#sinks.set(entry)
      else this.#sinks.remove(key, reason)
    }
  }
}

/** Whether a write rests on a check of another key in the draft, and so must not be stored alone. */
function isChained(jobs: Job<StoreCommit, number | false>[], { outcomes }: Draft): boolean {
  return jobs.some(({ input: { checks, writes } }) =>
    checks.some(({ key }) => outcomes.has(key) && writes.some((write) => write.key !== key)),
  )
}

function failUnsent(error: unknown): never {
  throw codeOf(error) ? error : unanswered(messageOf(error), false)
}
