import { Batcher, type Job } from '../../base/batcher'
import { codeOf, unanswered } from '../../base/errors'
import { byDeadline } from '../../base/time'
import type { Store, StoreCommit } from '../store'
import { withExpiry } from '../with-expiry'
import { lastVersion, nameIn, toFailure } from './access'
import { Database, INDEXED_DB, type Tables } from './database'
import { type Bulletin, type Change, News } from './news'

type Commit = Job<StoreCommit, number | false>

/** The commits of one turn share a transaction, which is what makes them atomic between tabs. */
export function indexedDbStore(url: string, timeout: number): Store {
  const name = nameIn(url)
  if (typeof indexedDB === 'undefined') throw toFailure(new ReferenceError(), INDEXED_DB)
  const database = new Database(name)
  const news = new News(database, name)
  const inTime = <T>(work: Promise<T>, deadline: number): Promise<T> =>
    byDeadline(work, deadline, () => unanswered(`${INDEXED_DB} did not answer in time`, false))

  async function send(jobs: Commit[], isFull = false): Promise<void> {
    const results = new Map<Commit, number | false>()
    try {
      const bulletin = await database.transact('readwrite', (tables) =>
        apply(tables, jobs, results, isFull),
      )
      if (bulletin.changes.length > 0) news.publish(bulletin)
    } catch (error) {
      for (const job of jobs) job.sent = false
      const onlyRemoves = jobs[0].input.writes.every(({ type }) => type !== 'set')
      if (codeOf(error) !== 'full' || isFull || (jobs.length === 1 && !onlyRemoves))
        return jobs.forEach((job) => job.reject(error))
      if (jobs.length === 1) return send(jobs, true)
      // Some of them may fit.
      await send(jobs.slice(0, jobs.length >> 1))
      return send(jobs.slice(jobs.length >> 1))
    }
    for (const [job, result] of results) job.resolve(result)
  }

  const batcher = new Batcher({
    server: INDEXED_DB,
    writes: true,
    lanes: 1,
    maxCount: 1000,
    maxBytes: Infinity,
    send,
  })
  const store: Store = {
    read: (keys, deadline) =>
      inTime(
        database.transact('readonly', (tables) => Promise.all(keys.map((key) => tables.get(key)))),
        deadline,
      ),
    scan: (scan, deadline) =>
      inTime(
        database.transact('readonly', (tables) => tables.scan(scan)),
        deadline,
      ),
    commit: (commit, deadline) => batcher.add(commit, { count: 1, bytes: 0 }, deadline),
    watch: (key, sink, deadline) => news.watch(key, sink, (first) => inTime(first, deadline)),
    close: () => [batcher, news, database].forEach((part) => part.close()),
  }
  return withExpiry(store, timeout)
}

/** Over its quota, a browser refuses even the stamp. A removal then goes without, and watchers read again. */
async function apply(
  tables: Tables,
  jobs: Commit[],
  results: Map<Commit, number | false>,
  isFull: boolean,
): Promise<Bulletin> {
  const before = await tables.stamp()
  let version = lastVersion(before)
  const changes: Change[] = []
  for (const job of jobs) {
    const { checks, writes } = job.input
    const found =
      checks.length > 0 ? await Promise.all(checks.map(({ key }) => tables.get(key))) : []
    if (job.settled) continue
    job.sent = true
    const holds = checks.every((check, i) => (found[i]?.version ?? 0) === check.version)
    for (const write of holds ? writes : []) {
      version++
      if (write.type === 'set') {
        const { key, json, meta, expiresAt } = write
        const entry = { key, json, meta, expiresAt, version }
        tables.put(entry)
        changes.push({ type: 'set', key, entry })
      } else {
        tables[write.type](write.key)
        changes.push(write)
      }
    }
    results.set(job, holds && version)
  }
  if (changes.length > 0 && !isFull) tables.setStamp(version)
  return { before: isFull ? NaN : before, after: version, changes }
}
