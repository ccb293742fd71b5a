import { Batcher, type Job, latestDeadline } from '../../base/batcher'
import { codeOf } from '../../base/errors'
import type { StoreEntry } from '../store'
import type { Agents } from './agents'
import { decode, type Names, type Pair } from './format'
import { fewAtOnce, getAtOneInstant, getPair } from './plain-reads'
import { OnlyGets } from './refusals'
import { MAX_OPERATIONS, MAX_REQUEST_BYTES, operation, sendTxn, unreadable } from './txn'

type Found = (StoreEntry | undefined)[]
type Read = Job<readonly string[], Found>

const LANES = 4

/** Reads keys, with concurrent reads sharing one read-only transaction. */
export class Reader {
  readonly #batcher: Batcher<readonly string[], Found>

  constructor(
    private readonly agents: Agents,
    private readonly names: Names,
  ) {
    this.#batcher = new Batcher({
      server: agents.name,
      writes: false,
      lanes: LANES,
      maxCount: MAX_OPERATIONS,
      maxBytes: MAX_REQUEST_BYTES,
      send: (jobs) => this.#send(jobs),
    })
  }

  read(keys: readonly string[], deadline: number): Promise<Found> {
    if (keys.length <= MAX_OPERATIONS)
      return this.#batcher.add(keys, { count: keys.length, bytes: 0 }, deadline)
    const parts: Promise<Found>[] = []
    for (let at = 0; at < keys.length; at += MAX_OPERATIONS) {
      parts.push(this.read(keys.slice(at, at + MAX_OPERATIONS), deadline))
    }
    return Promise.all(parts).then((found) => found.flat())
  }

  close(): void {
    this.#batcher.close()
  }

  async #send(jobs: Read[]): Promise<void> {
    try {
      if (jobs.length === 1 && (await this.#getAlone(jobs[0]))) return
      if (this.agents.mayPut) return await this.#getAll(jobs)
    } catch (error) {
      // What lies below a missing key can make a transaction's answer too large.
      if (!(error instanceof OnlyGets) && codeOf(error) !== 'too_large') throw error
    }
    await fewAtOnce(jobs, (job) => this.#getPlainly(job).catch((error) => job.reject(error)))
  }

  /** A GET is quicker than a transaction of one. Gives whether it could be used. */
  async #getAlone(job: Read): Promise<boolean> {
    const [key] = job.input
    const name = this.names.toConsul(key)
    if (job.input.length > 1 || !this.agents.urls.isLikely(name)) return false
    try {
      const pair = await getPair(this.agents, name, job.deadline)
      job.resolve([pair && decode(key, pair)])
      return true
    } catch (error) {
      if (codeOf(error) === 'unsupported') return false
      throw error
    }
  }

  async #getPlainly(job: Read): Promise<void> {
    if (job.settled) return
    const names = this.#namesOf(job)
    const pairs = await getAtOneInstant(this.agents, names, job.deadline)
    const found = names.map((name) => pairs.get(name))
    job.resolve(found.map((pair, i) => pair && decode(job.input[i], pair)))
  }

  /**
   * One missing key fails a whole transaction, which then names every missing key. The rest are
   * asked again. A read of several keys must see one instant, so it asks for its missing ones too,
   * with `get-tree`, which never fails.
   */
  async #getAll(batch: Read[]): Promise<void> {
    const deadline = latestDeadline(batch)
    const missing = new Set<string>()
    for (let jobs = batch; jobs.length > 0; jobs = jobs.filter((job) => !job.settled)) {
      const names = [...new Set(jobs.flatMap((job) => this.#namesOf(job)))]
      const gets = names.map((name) => operation(missing.has(name) ? 'get-tree' : 'get', name))
      const { pairs, failures } = await sendTxn(this.agents, gets, false, deadline)
      if (pairs) return this.#answer(jobs, new Map(pairs.map((pair) => [pair.Key, pair])), missing)

      const failed = failures.map((failure) => names[failure.index])
      const forbidden = new Set(await unreadable(this.agents, failed, deadline))
      const stuck = failures.find(
        ({ index }) => missing.has(names[index]) && !forbidden.has(names[index]),
      )
      if (stuck) throw new Error(stuck.reason)
      failures.forEach(({ index, denied }) => (denied ? forbidden : missing).add(names[index]))
      for (const job of jobs) {
        const asked = this.#namesOf(job)
        const refused = asked.findIndex((name) => forbidden.has(name))
        if (refused >= 0) job.reject(this.agents.denied(job.input[refused]))
        else if (asked.every((name) => failed.includes(name)))
          job.resolve(asked.map(() => undefined))
      }
    }
  }

  #answer(jobs: Read[], pairs: Map<string, Pair>, missing: Set<string>): void {
    for (const job of jobs) {
      let hidden: string | undefined
      const found = job.input.map((key) => {
        const name = this.names.toConsul(key)
        const pair = pairs.get(name)
        if (!pair && !missing.has(name)) hidden = key
        return pair && decode(key, pair)
      })
      if (hidden === undefined) job.resolve(found)
      else job.reject(this.agents.denied(hidden))
    }
  }

  #namesOf(job: Read): string[] {
    return job.input.map((key) => this.names.toConsul(key))
  }
}
