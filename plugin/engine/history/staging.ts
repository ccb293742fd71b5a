/*
 * For a change that does not fit one commit together with its records. The records go first, as a
 * plan, which counts once the key shows the change. So a writer that dies at any point leaves both or neither.
 */
import { ignore } from '../../base/awaitable'
import { codeOf } from '../../base/errors'
import type { StoreCommit } from '../../stores/store'
import { untilCommitted } from '../contention'
import { additionOf, amendment, headOf, roomOf } from './amendment'
import type { Edits } from './edits'
import type { Row, Terms } from './format'
import type { Ledger } from './ledger'
import { isSameState, type KeyState, stateOf, timelineOf } from './timeline'

/** Of writers that race for one key, each has a plan until one of them wins. A head must stay small. */
const MOST_PLANNED_ROWS = 200

export class Staging {
  /** The versions for which the plans were made. */
  readonly checks: StoreCommit['checks'][number][] = []
  /** The version that each staged head got. */
  readonly heads = new Map<string, number>()
  readonly #ids: Set<string | undefined>

  constructor(
    private readonly ledger: Ledger,
    private readonly edits: Edits,
    private readonly deadline: number,
  ) {
    this.#ids = new Set(edits.steps.map(({ stamp }) => stamp.id))
  }

  stage(first: KeyState): Promise<void> {
    return this.#untilAmended(first, async (state) => {
      const { key, version, entry } = state
      const timeline = timelineOf(state)
      const { rows, values } = additionOf(state, timeline, this.edits.of(key))
      if (rows.length > 0 || state.head?.staged) {
        const terms = this.#termsOf(key)
        // One row more than is kept, which tells that older ones were dropped.
        const plans = [rows.slice(0, roomOf(terms) + 1), ...this.#others(timeline.pending)]
        let room = MOST_PLANNED_ROWS
        const fitting = plans.filter((plan) => (room -= plan.length || 1) >= 0)
        const staged = { base: entry?.version ?? 0, plans: fitting }
        const head = headOf(terms, timeline.rows, timeline, staged)
        const written = await this.ledger.amend(amendment(state, head, values), this.deadline)
        if (written === false) return false
        this.heads.set(key, written)
      }
      this.checks.push({ key, version })
      return true
    })
  }

  /** Makes the change. If that is refused, the plans are taken back. */
  async perform<T>(change: () => Promise<T | false>): Promise<T | false> {
    try {
      const result = await change()
      if (result === false) await this.#withdraw()
      return result
    } catch (error) {
      if (codeOf(error) !== 'outcome_unknown') await this.#withdraw()
      throw error
    }
  }

  /**
   * After the change: turns a plan into rows. Where another writer came between and dropped the plan,
   * the change looks like one that nobody recorded, and gets its row here.
   */
  confirm(first: KeyState): Promise<void> {
    return this.#untilAmended(first, async (state) => {
      const timeline = timelineOf(state)
      const { noticed, rows, pending } = timeline
      const own = this.edits.of(state.key).slice(-1)
      const isOwn =
        noticed?.unrecorded && isSameState(noticed, own[0].content && stateOf(own[0].content))
      if (!isOwn && (!state.head?.staged || pending.length > 0)) return true
      const added = additionOf(state, { rows, pending }, isOwn ? own : [])
      const head = headOf(this.#termsOf(state.key), [...added.rows, ...rows], timeline)
      return (
        (await this.ledger.amend(amendment(state, head, added.values), this.deadline)) !== false
      )
    })
  }

  /** A plan that stays does no harm, so a failure here is not the caller's. */
  async #withdraw(): Promise<void> {
    const withdraw = async (state: KeyState): Promise<boolean> => {
      const { head } = state
      const plans = this.#others(head?.staged?.plans ?? [])
      if (!head?.staged || plans.length === head.staged.plans.length) return true
      const staged = plans.length > 0 ? { ...head.staged, plans } : undefined
      const after = headOf(head, head.rows, head, staged)
      return (await this.ledger.amend(amendment(state, after), this.deadline)) !== false
    }
    await this.ledger
      .survey(
        [...this.heads.keys()],
        () => this.deadline,
        undefined,
        (state) => this.#untilAmended(state, withdraw),
      )
      .catch(ignore)
  }

  #others(plans: Row[][]): Row[][] {
    return plans.filter((plan) => !this.#ids.has(plan.at(0)?.id))
  }

  #termsOf(key: string): Terms {
    return this.edits.termsOf(key) as Terms
  }

  async #untilAmended(
    first: KeyState,
    amend: (state: KeyState) => Promise<boolean>,
  ): Promise<void> {
    const { key } = first
    if (await amend(first)) return
    await untilCommitted(key, this.deadline, async () =>
      amend(await this.ledger.readOne(key, this.deadline)),
    )
  }
}
