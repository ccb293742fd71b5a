import { allOf } from '../../base/awaitable'
import { Batcher, type Job, latestDeadline, markSent } from '../../base/batcher'
import {
  codeOf,
  messageOf,
  quote,
  RegistryError,
  toRegistryError,
  unanswered,
} from '../../base/errors'
import { prefixOf } from '../../base/keys'
import type { Content, StoreCommit, StoreWrite } from '../store'
import type { RawRequest } from './agent'
import type { Agents } from './agents'
import { encode, type Names, type Pair } from './format'
import { waitOut } from './refusals'
import { isTree, treesFirst } from './trees-first'
import {
  MAX_OPERATIONS,
  MAX_REQUEST_BYTES,
  operation,
  sendBlindTxn,
  sendTxn,
  type TxnResult,
} from './txn'

interface Prepared {
  commit: StoreCommit
  operations: string[]
}
type Write = Job<Prepared, number | false>

const LANES = 4

/** Commits, with concurrent ones sharing one transaction and failing one by one. */
export class Writer {
  readonly #batcher: Batcher<Prepared, number | false>

  constructor(
    private readonly agents: Agents,
    private readonly names: Names,
  ) {
    this.#batcher = new Batcher({
      server: agents.name,
      writes: true,
      syncs: true,
      lanes: LANES,
      maxCount: MAX_OPERATIONS,
      maxBytes: MAX_REQUEST_BYTES,
      send: (jobs) => this.#send(jobs),
    })
  }

  commit(given: StoreCommit, deadline: number): Promise<number | false> {
    const removesTree = given.writes.some(isTree)
    const commit = removesTree ? { ...given, writes: treesFirst(given.writes) } : given
    const operations = commit.checks.map(({ key, version }) =>
      version === 0
        ? operation('check-not-exists', this.names.toConsul(key))
        : operation('check-index', this.names.toConsul(key), `,"Index":${version}`),
    )
    for (const write of commit.writes) operations.push(this.#toOperation(write))
    const bytes = operations.reduce((sum, text) => sum + Buffer.byteLength(text) + 1, 0)
    // It fills a batch, so that no other commit's write comes before the tree's removal.
    const count = removesTree ? MAX_OPERATIONS : operations.length
    return this.#batcher.add({ commit, operations }, { count, bytes }, deadline)
  }

  close(): void {
    this.#batcher.close()
  }

  #toOperation(write: StoreWrite): string {
    // With its slash, because Consul's prefixes are textual and `app` would take `apple` too.
    if (write.type === 'removeBelow')
      return operation('delete-tree', this.names.toConsul(prefixOf(write.key)))
    const name = this.names.toConsul(write.key)
    if (write.type === 'remove') return operation('delete', name)
    if (!write.lease) return operation('set', name, contentOf(write))
    return operation('lock', name, `${contentOf(write)},"Session":"${write.lease.id}"`)
  }

  async #send(jobs: Write[]): Promise<void> {
    const [job] = jobs
    if (job.load.bytes <= MAX_REQUEST_BYTES) return this.#transact(jobs)
    try {
      return await this.#putAlone(job)
    } catch (error) {
      if (codeOf(error) !== 'unsupported') throw error
      job.sent = false
    }
    // It can work where Consul's limit for a transaction was raised.
    await this.#transact(jobs).catch((error) => {
      if (codeOf(error) !== 'too_large') throw error
      throw new RegistryError(
        'unsupported',
        `${this.agents.name} refuses this key's name in a URL, and a value this large in a ` +
          'transaction. Use another key or a value under 380 KiB, or raise its txn_max_req_len.',
      )
    })
  }

  /** A refused transaction changed nothing, so sending the blameless commits again is safe. */
  async #transact(batch: Write[]): Promise<void> {
    for (let jobs = unsettled(batch), tries = 0; jobs.length > 0; jobs = unsettled(jobs)) {
      const operations = jobs.flatMap((job) => job.input.operations)
      let result: TxnResult
      markSent(jobs, true)
      try {
        result = await (jobs.some(needsVersion)
          ? sendTxn(this.agents, operations, true, latestDeadline(jobs))
          : sendBlindTxn(this.agents, operations, latestDeadline(jobs)))
      } catch (error) {
        if (codeOf(error) === 'too_large' && jobs.length > 1) return this.#transactInHalves(jobs)
        if (codeOf(error) === 'unavailable') markSent(jobs, false)
        await waitOut(error, tries++, latestDeadline(jobs))
        continue
      }
      if (result.pairs) return this.#acknowledge(jobs, result.pairs)
      markSent(jobs, false)
      this.#refuse(jobs, result)
    }
  }

  /** For a Consul whose limits were set below the defaults. */
  async #transactInHalves(jobs: Write[]): Promise<void> {
    markSent(jobs, false)
    const middle = jobs.length >> 1
    for (const half of [jobs.slice(0, middle), jobs.slice(middle)]) {
      await this.#transact(half).catch((error) => {
        for (const job of unsettled(half)) job.reject(toRegistryError(error, job.sent))
      })
    }
  }

  async #acknowledge(jobs: Write[], pairs: Pair[]): Promise<void> {
    if (pairs.length === 0) return jobs.forEach((job) => job.resolve(0))
    const results = new Map(pairs.map((pair) => [pair.Key, pair]))
    const resultOf = ({ key }: StoreWrite): Pair | undefined =>
      results.get(this.names.toConsul(key))
    const finish = (job: Write): void => {
      const { writes, byName } = job.input.commit
      const last = byName?.length ? writes.find(({ type }) => type === 'set') : writes.at(-1)
      job.resolve((last?.type === 'set' && resultOf(last)?.ModifyIndex) || 0)
    }
    if (!pairs.some(({ Session }) => Session)) return jobs.forEach(finish)

    const lastWrites = new Map(
      jobs.flatMap((job) => job.input.commit.writes.map((write) => [write.key, write])),
    )
    const release = async (write: StoreWrite, { deadline }: Write): Promise<void> => {
      const pair = resultOf(write)
      if (
        write.type !== 'set' ||
        write.lease ||
        !pair?.Session ||
        lastWrites.get(write.key) !== write
      )
        return
      results.set(pair.Key, await this.#release(write, pair, deadline))
    }
    await Promise.all(
      jobs.map((job) =>
        allOf(job.input.commit.writes.map((write) => release(write, job))).then(
          () => finish(job),
          (error: unknown) => job.reject(notReleased(error)),
        ),
      ),
    )
  }

  /**
   * A key that is written over keeps its session, and would be deleted with it. No operation can test
   * for that beforehand, so the write is made again, as a release.
   */
  async #release(content: Content, pair: Pair, deadline: number): Promise<Pair> {
    const { Key, ModifyIndex, Session } = pair
    const operations = [
      operation('check-index', Key, `,"Index":${ModifyIndex}`),
      operation('unlock', Key, `${contentOf(content)},"Session":"${Session}"`),
    ]
    const { pairs } = await sendTxn(this.agents, operations, true, deadline)
    if (pairs) return pairs[pairs.length - 1]
    // A later write has taken its place, unless the key is gone.
    const now = await sendTxn(this.agents, [operation('get', Key)], false, deadline, {
      consistent: '',
    })
    if (now.pairs) return pair
    throw new Error('the key is gone')
  }

  #refuse(jobs: Write[], { failures }: TxnResult): void {
    const owners = jobs.flatMap((job) => job.input.operations.map((_, step) => ({ job, step })))
    for (const { index, denied, reason } of failures) {
      const { job, step } = owners[index]
      const { checks, writes } = job.input.commit
      if (denied) job.reject(this.agents.denied([...checks, ...writes][step].key))
      else if (step < checks.length || /invalid session/i.test(reason)) job.resolve(false)
      else job.reject(unanswered(`${this.agents.name} refused a write: ${quote(reason)}`, false))
    }
  }

  /** For a value of over 380 KiB, which after base64 fits no transaction. */
  async #putAlone(job: Write): Promise<void> {
    const { checks, writes } = job.input.commit
    const [write] = writes
    if (writes.length > 1 || write.type !== 'set' || checks.some(({ key }) => key !== write.key)) {
      throw new RegistryError(
        'too_large',
        'Consul takes 512 KiB in a transaction, after base64. Write less at once.',
      )
    }
    const { deadline } = job
    const path = this.names.path(write.key)
    const { bytes, flags } = encode(write)
    const query = { flags, ...(checks.length > 0 && { cas: checks[0].version }) }
    const answer = await this.#put(job, { method: 'PUT', path, query, body: bytes })
    if (answer === 'false' && checks.length > 0) return job.resolve(false)
    if (answer !== 'true') throw unanswered(`${this.agents.name} did not confirm a write`, true)

    const readBack = async (): Promise<{ pair?: Pair; version: number }> => {
      const read = await this.agents.send({
        method: 'GET',
        path,
        query: { consistent: '' },
        deadline,
      })
      const pair = read.status === 200 ? (JSON.parse(read.body) as Pair[])[0] : undefined
      if (pair?.Flags === flags && pair.Value === bytes.toString('base64'))
        return { pair, version: pair.ModifyIndex }
      // If another write came between, any number below that write's is as outdated as ours.
      return { version: (pair?.ModifyIndex ?? read.index) - 1 }
    }
    try {
      const { pair, version } = await readBack()
      if (!pair?.Session) return job.resolve(version)
      const release = { flags, release: pair.Session }
      if ((await this.#put(job, { method: 'PUT', path, query: release, body: bytes })) === 'true')
        return job.resolve((await readBack()).version)
    } catch {
      throw unanswered(`${this.agents.name} took the write but did not tell its version`, true)
    }
    throw notReleased('its session has ended')
  }

  /** Waits out a setback, and gives Consul's answer. */
  async #put(job: Write, request: RawRequest): Promise<string> {
    const { deadline } = job
    for (let tries = 0; ; tries++) {
      job.sent = true
      try {
        return (await this.agents.send({ ...request, writes: true, deadline })).body.trim()
      } catch (error) {
        if (codeOf(error) === 'unavailable') job.sent = false
        await waitOut(error, tries, deadline)
        if (job.settled) throw error
      }
    }
  }
}

function contentOf(content: Content): string {
  const { bytes, flags } = encode(content)
  return `,"Value":"${bytes.toString('base64')}","Flags":${flags}`
}

function notReleased(cause: unknown): RegistryError {
  const why = messageOf(cause).split('. ')[0]
  return unanswered(`The key stood on a lease, and could not be taken off it (${why})`, true)
}

function needsVersion({ input: { commit } }: Write): boolean {
  if (commit.byName?.length) return true
  return commit.checks.length > 0 || commit.writes.some((write) => 'lease' in write && write.lease)
}

function unsettled(jobs: Write[]): Write[] {
  return jobs.filter((job) => !job.settled)
}
