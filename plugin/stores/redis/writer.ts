import { Batcher, type Job, latestDeadline, markSent } from '../../base/batcher'
import { codeOf } from '../../base/errors'
import { steadyNow } from '../../base/time'
import { HIDDEN, isHidden } from '../hidden'
import { encode } from '../record'
import type { StoreCommit, StoreWrite } from '../store'
import { COMMIT } from './commit-script'
import type { Connection } from './connection'
import { outOfMemory, Setback } from './failures'
import { type Names } from './format'
import type { Primary } from './primary'

type Write = Job<StoreCommit, number | false>
type Reply = [
  status: 'done' | 'late' | 'gone' | 'full',
  now: number,
  base: number,
  identity: string,
  ...failed: number[],
]

const LANES = 16
const STEPS_PER_SCRIPT = 256
const BYTES_PER_SCRIPT = 256 * 1024

/** Commits, with concurrent ones sharing one run of the script and failing one by one. */
export class Writer {
  readonly #batcher: Batcher<StoreCommit, number | false>
  /** Keeps versions growing on a new primary whose clock is behind. */
  #highestStamp = 0

  constructor(
    private readonly primary: Primary,
    private readonly names: Names,
  ) {
    this.#batcher = new Batcher({
      server: primary.name,
      writes: true,
      lanes: LANES,
      maxCount: STEPS_PER_SCRIPT,
      maxBytes: BYTES_PER_SCRIPT,
      send: (jobs) =>
        primary.run(latestDeadline(jobs), (connection) => this.#send(connection, jobs)),
    })
  }

  commit(commit: StoreCommit, deadline: number): Promise<number | false> {
    let bytes = 0
    for (const write of commit.writes) if (write.type === 'set') bytes += write.json.length
    return this.#batcher.add(commit, { count: stepsOf(commit), bytes }, deadline)
  }

  /** Any run of the script builds a missing index again. No entry changes, whatever the outcome. */
  async mendIndexes(ofHidden: boolean, deadline: number): Promise<void> {
    const checks = ofHidden ? [{ key: HIDDEN, version: 0 }] : []
    await this.commit({ checks, writes: [] }, deadline).catch((error: unknown) => {
      if (codeOf(error) !== 'outcome_unknown') throw error
    })
  }

  close(): void {
    this.#batcher.close()
  }

  async #send(connection: Connection, batch: Write[]): Promise<void> {
    const jobs = batch.filter((job) => !job.settled)
    if (jobs.length === 0) return
    const sentAt = steadyNow()
    const { eviction } = this.primary
    const { known } = eviction
    const [status, now, base, identity, ...failed] = await this.#run(connection, jobs)
    this.primary.noteTime(connection, now, sentAt)
    if (status === 'late') throw new Setback(`${connection.name} did not get to a write in time`)
    await eviction.note(connection, known, identity, latestDeadline(jobs))
    if (status === 'gone') return this.#send(connection, jobs)
    if (status === 'full') {
      for (const job of jobs) if (setsIn(job) > 0) job.reject(outOfMemory(connection.name))
      return this.#send(connection, jobs)
    }
    let step = 0
    let nextFailure = 0
    for (const job of jobs) {
      step += stepsOf(job.input)
      const refused = nextFailure < failed.length && failed[nextFailure] <= step
      if (refused) nextFailure++
      job.resolve(!refused && (job.input.writes.at(-1)?.type === 'set' ? base + step : 0))
    }
    this.#highestStamp = Math.max(this.#highestStamp, base + step)
  }

  async #run(connection: Connection, jobs: Write[]): Promise<Reply> {
    // A server that was stalled must not apply a write after its caller has given up and gone on.
    const earliest = jobs.reduce((soonest, job) => Math.min(soonest, job.deadline), Infinity)
    const args = [
      this.names.channel,
      String(earliest + connection.clockOffset),
      String(this.primary.clock.now()),
      String(this.#highestStamp),
      String(jobs.reduce((sum, job) => sum + setsIn(job), 0)),
      this.primary.eviction.known,
    ]
    const { keys, hiddenKeys } = this.names
    let hasHidden = false
    for (const { input } of jobs) {
      let left = stepsOf(input)
      for (const { key, version } of input.checks) {
        hasHidden ||= isHidden(key)
        args.push(key, input.renews ? `~${version} ${input.renews}` : `=${version} ${--left}`)
      }
      for (const write of input.writes) {
        hasHidden ||= isHidden(write.key)
        args.push(write.key, isHidden(write.key) ? `h${toStep(write)}` : toStep(write))
      }
    }
    markSent(jobs, true)
    try {
      const reply = await connection.evaluate<Reply>(
        COMMIT,
        hasHidden ? [...keys, ...hiddenKeys] : keys,
        args,
        latestDeadline(jobs),
      )
      if (reply[0] !== 'done') markSent(jobs, false)
      return reply
    } catch (error) {
      if (error instanceof Setback) markSent(jobs, false)
      throw error
    }
  }
}

function toStep(write: StoreWrite): string {
  if (write.type === 'set') return encode(write)
  if (write.type === 'removeBelow') return '*'
  return write.reason === 'expired' ? 'x' : '-'
}

function stepsOf({ checks, writes }: StoreCommit): number {
  return checks.length + writes.length
}

function setsIn(job: Write): number {
  let sets = 0
  for (const write of job.input.writes) if (write.type === 'set') sets++
  return sets
}
