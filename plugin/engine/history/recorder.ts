import { allOf, type Awaitable, ignore } from '../../base/awaitable'
import { codeOf, messageOf, RegistryError, unanswered } from '../../base/errors'
import { utf8Length } from '../../base/limits'
import { MOST_STEPS } from '../../stores/hidden'
import type { Content, StoreCommit } from '../../stores/store'
import { untilCommitted } from '../contention'
import { additionOf, amendment, headOf } from './amendment'
import { Edits, type Step } from './edits'
import type { Terms } from './format'
import { KEYS_AT_ONCE, type Ledger, type Listing } from './ledger'
import type { Policy } from './policy'
import { Staging } from './staging'
import { type KeyState, timelineOf } from './timeline'

type Checks = StoreCommit['checks']
type Result = number | false

/** After base64, this fits Consul's transaction with room to spare. */
const MOST_BYTES = 300 * 1024

/** Makes commits together with the records of what they change. */
export class Recorder {
  constructor(
    readonly ledger: Ledger,
    readonly policy: Policy,
  ) {}

  /** As `Store.commit`. `steps` are its writes, and any that were folded into them. */
  commit(commit: StoreCommit, steps: Step[], deadline: number): Awaitable<Result> {
    const { ledger, policy } = this
    const edits = new Edits(steps, (key) => policy.termsOf(key))
    const stems = edits.branches.flatMap((branch) => policy.stemsIn(branch))
    const [key] = [...edits.keys, ...stems]
    if (key === undefined) return ledger.store.commit(commit, deadline)
    const recorded = ledger.turns.run(async () => {
      const { result } = await untilCommitted(key, deadline, async () => {
        const result = await (edits.branches.length > 0
          ? this.#commitRemoval(commit, edits, stems, deadline)
          : this.commitOn(await ledger.read(edits.keys, deadline), commit, edits, deadline))
        // A caller with checks reads again by itself.
        return (result !== false || commit.checks.length > 0) && { result }
      })
      return result
    })
    return commit.writes.some(({ type }) => type === 'set') ? recorded : recorded.catch(explainFull)
  }

  /** One attempt, which gives false if a key is no longer as it was read. */
  async commitOn(
    states: KeyState[],
    commit: StoreCommit,
    edits: Edits,
    deadline: number,
  ): Promise<Result> {
    const { store } = this.ledger
    const checks = joinChecks(commit.checks, states)
    if (!checks) return false
    this.#sign(edits)
    const whole = withRecords({ ...commit, checks }, states, edits)
    if (store.inMemory || fits(whole)) return store.commit(whole, deadline)

    const staging = new Staging(this.ledger, edits, deadline)
    const stage = (): Promise<unknown> => allOf(states.map((state) => staging.stage(state)))
    const result = await this.#afterStaging(staging, stage, commit, deadline)
    if (result !== false) await this.#confirm(staging, [...staging.heads.keys()], deadline)
    return result
  }

  /** For a write that is no commit, and so cannot take its records along. */
  async around<T>(
    step: Step,
    deadline: number,
    write: () => Promise<T | false>,
  ): Promise<T | false> {
    const edits = new Edits([step], (key) => this.policy.termsOf(key))
    const state = await this.ledger.readOne(step.write.key, deadline)
    this.#sign(edits)
    const staging = new Staging(this.ledger, edits, deadline)
    await staging.stage(state).catch(beforeTheChange)
    const result = await staging.perform(write)
    if (result !== false) await this.#confirm(staging, edits.keys, deadline)
    return result
  }

  async #commitRemoval(
    given: StoreCommit,
    edits: Edits,
    stems: string[],
    deadline: number,
  ): Promise<Result> {
    const { ledger } = this
    const listing = await ledger.list(stems, deadline)
    const swept = [...listing.keys.keys()].filter((key) => edits.sweepsAway(key))
    const keys = [...edits.keys, ...swept]
    // After the listing, so that it names each key that is recorded as removed.
    const commit = (await ledger.store.historyInTree?.narrow(given, deadline, keys)) ?? given
    const isSmall = keys.length <= KEYS_AT_ONCE || ledger.store.inMemory
    const states = await ledger.read(isSmall ? keys : edits.keys, deadline)
    this.#sign(edits)
    const staging = new Staging(ledger, edits, deadline)
    const stage = async (): Promise<void> => {
      await allOf(states.map((state) => staging.stage(state)))
      await ledger.survey(
        swept,
        () => deadline,
        listing,
        (state) => staging.stage(state),
      )
    }
    const result = await (isSmall
      ? this.commitOn(states, commit, edits, deadline)
      : this.#afterStaging(staging, stage, commit, deadline))
    if (result === false || ledger.store.inMemory) return result

    const settled = new Set(isSmall ? keys : [])
    const raced = await this.#racedKeys(stems, listing, staging, deadline)
    const open = [...edits.keys, ...raced.filter((key) => edits.sweepsAway(key))]
    await this.#confirm(
      staging,
      open.filter((key) => !settled.has(key)),
      deadline,
    )
    return result
  }

  /** Those that another writer recorded while a branch was being removed. */
  async #racedKeys(
    stems: string[],
    before: Listing,
    staging: Staging,
    deadline: number,
  ): Promise<string[]> {
    const heads = (await this.ledger.listHeads(stems, deadline).catch(ignore)) ?? []
    return [...heads]
      .filter(([key, version]) => version !== (staging.heads.get(key) ?? before.heads.get(key)))
      .map(([key]) => key)
  }

  #afterStaging(
    staging: Staging,
    stage: () => Promise<unknown>,
    commit: StoreCommit,
    deadline: number,
  ): Promise<Result> {
    return staging.perform(async () => {
      await stage().catch(beforeTheChange)
      const checks = joinChecks(commit.checks, staging.checks)
      if (!checks) return false
      const hasRoom = checks.length + commit.writes.length <= MOST_STEPS
      return this.ledger.store.commit(hasRoom ? { ...commit, checks } : commit, deadline)
    })
  }

  /** The change stands, and its plans count as they are, so a failure here is not the caller's. */
  async #confirm(staging: Staging, keys: string[], deadline: number): Promise<void> {
    await this.ledger
      .survey(
        keys,
        () => deadline,
        undefined,
        (state) => staging.confirm(state),
      )
      .catch(ignore)
  }

  #sign({ steps }: Edits): void {
    for (const { stamp } of steps) this.ledger.sign(stamp)
  }
}

/** The records come first, because a commit gives the version of its last write. */
function withRecords(commit: StoreCommit, states: KeyState[], edits: Edits): StoreCommit {
  const amendments = states.flatMap((state) => {
    const timeline = timelineOf(state)
    const { rows, values } = additionOf(state, timeline, edits.of(state.key))
    if (rows.length === 0 && !state.head?.staged) return []
    const terms = edits.termsOf(state.key) as Terms
    return amendment(state, headOf(terms, [...rows, ...timeline.rows], timeline), values)
  })
  const records = amendments.flatMap(({ writes, values, garbage }) => [
    ...writes,
    ...values,
    ...garbage,
  ])
  return {
    ...commit,
    checks: commit.checks.concat(amendments.map(({ check }) => check)),
    writes: records.concat(commit.writes),
  }
}

/** None where two of them disagree. */
function joinChecks(first: Checks, second: Checks): Checks | undefined {
  const versions = new Map<string, number>()
  for (const { key, version } of first.concat(second)) {
    if ((versions.get(key) ?? version) !== version) return undefined
    versions.set(key, version)
  }
  return Array.from(versions, ([key, version]) => ({ key, version }))
}

function fits({ checks, writes }: StoreCommit): boolean {
  const parts: Partial<Content>[] = [...checks, ...writes]
  if (parts.length > MOST_STEPS) return false
  const texts = parts.flatMap(({ key = '', json = '', meta = '' }) => [key, json, meta])
  const sum = (measure: (text: string) => number): number =>
    texts.reduce((total, text) => total + measure(text), 0)
  return sum((text) => text.length) * 3 <= MOST_BYTES || sum(utf8Length) <= MOST_BYTES
}

/** The store's own advice would be to remove keys. */
function explainFull(error: unknown): never {
  if (codeOf(error) !== 'full') throw error
  throw new RegistryError(
    'full',
    'The store is full, so this removal cannot be recorded. Purge some history, or remove keys that have none.',
  )
}

/** Whatever became of the records, no key has changed. */
function beforeTheChange(error: unknown): never {
  if (codeOf(error) !== 'outcome_unknown') throw error
  throw unanswered(`The history could not be written (${messageOf(error).split('. ')[0]})`, false)
}
