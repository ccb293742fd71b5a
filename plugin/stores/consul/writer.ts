import { Batcher, type Job, latestDeadline, markSent } from '../../base/batcher'
import { codeOf, quote, RegistryError, toRegistryError, unanswered } from '../../base/errors'
import { prefixOf } from '../../base/keys'
import type { StoreCommit, StoreWrite } from '../store'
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
    const { bytes, flags } = encode(write)
    const content = `,"Value":"${bytes.toString('base64')}","Flags":${flags}`
    if (!write.lease) return operation('set', name, content)
    return operation('lock', name, `${content},"Session":"${write.lease.id}"`)
  }

  async #send(jobs: Write[]): Promise<void> {
    const [job] = jobs
    const isLarge = job.load.bytes > MAX_REQUEST_BYTES
    try {
      if (isLarge || (jobs.length === 1 && this.#isPlainSet(job))) return await this.#putAlone(job)
    } catch (error) {
      if (codeOf(error) !== 'unsupported') throw error
      job.sent = false
    }
    if (!isLarge) return this.#transact(jobs)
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

  /** Consul takes a PUT faster than a transaction of one. */
  #isPlainSet({ input: { commit, operations } }: Write): boolean {
    const [write] = commit.writes
    if (operations.length > 1 || commit.byName?.length || write.type !== 'set') return false
    return this.agents.urls.isLikely(this.names.toConsul(write.key))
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

  #acknowledge(jobs: Write[], pairs: Pair[]): void {
    if (pairs.length === 0) return jobs.forEach((job) => job.resolve(0))
    const versions = new Map(pairs.map((pair) => [pair.Key, pair.ModifyIndex]))
    for (const job of jobs) {
      const { writes, byName } = job.input.commit
      const last = byName?.length ? writes.find(({ type }) => type === 'set') : writes.at(-1)
      job.resolve((last?.type === 'set' && versions.get(this.names.toConsul(last.key))) || 0)
    }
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

  /** For a lone set, and for a value of over 380 KiB, which after base64 fits no transaction. */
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
    // Only a caller with a check asks for the version.
    if (checks.length === 0) return job.resolve(0)

    const read = await this.agents
      .send({ method: 'GET', path, query: { consistent: '' }, deadline })
      .catch(() => {
        throw unanswered(`${this.agents.name} took the write but did not tell its version`, true)
      })
    const pair = read.status === 200 ? (JSON.parse(read.body) as Pair[])[0] : undefined
    const stillOurs = pair?.Flags === flags && pair.Value === bytes.toString('base64')
    // If another write came between, any number below that write's is as outdated as ours.
    job.resolve(stillOurs ? pair.ModifyIndex : (pair?.ModifyIndex ?? read.index) - 1)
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

function needsVersion({ input: { commit } }: Write): boolean {
  if (commit.byName?.length) return true
  return commit.checks.length > 0 || commit.writes.some((write) => 'lease' in write && write.lease)
}

function unsettled(jobs: Write[]): Write[] {
  return jobs.filter((job) => !job.settled)
}
