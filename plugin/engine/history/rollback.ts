import { allOf } from '../../base/awaitable'
import { invalidArgument, partlyWritten } from '../../base/errors'
import { compareKeys } from '../../base/keys'
import { DEFAULT_LIMITS } from '../../base/limits'
import { clockOf } from '../../stores/clock'
import type { Store, StoreWrite } from '../../stores/store'
import { untilCommitted } from '../contention'
import { worstOf } from '../many'
import { notesIn, withNotes } from '../notes'
import { Edits } from './edits'
import { KEYS_AT_ONCE, type Ledger } from './ledger'
import { markOf, type Move } from './move'
import { checkReplyLength, decoded } from './read'
import type { Recorder } from './recorder'
import { recorderOf } from './recording'
import { planRollback } from './rollback-plan'
import type { KeyState } from './timeline'
import type { Rollback, RollbackAnswer, RollbackResult, Stamp } from './types'

/** A move, with the write that makes it. */
interface Ready {
  move: Move
  write: StoreWrite
}

export async function rollback(
  store: Store,
  wish: Rollback,
  deadline: number,
): Promise<RollbackAnswer> {
  const { recorder, stamp } = recorderOf(store)
  const plan = await planRollback(recorder.ledger, wish, deadline)
  if (typeof plan === 'string') return nothingOnRecord(wish, plan)
  const { moves, subject, finishes } = plan
  moves.sort((a, b) => compareKeys(a.key, b.key))
  const open = moves.filter(({ obstacle }) => !obstacle)
  let entries: RollbackResult['entries']
  if (wish.dryRun) entries = await preview(recorder.ledger, open, wish.values, deadline)
  else if (fitsOneCommit(open) && !finishes) await new Run(recorder, stamp, deadline).together(open)
  else {
    recorder.ledger.sign(stamp)
    const undoes = wish.to === undefined ? subject?.id : undefined
    const own = { ...stamp, id: finishes ?? stamp.id, undoes }
    await new Run(recorder, own, deadline).oneByOne(open)
  }

  const made = open.filter(({ obstacle }) => !obstacle)
  const restored = made.filter(restores).length
  return {
    ...(subject && { change: subject.id, at: subject.at }),
    restored,
    removed: made.length - restored,
    left: moves.flatMap(({ key, obstacle: reason }) =>
      reason && reason !== 'needless' ? { key, reason } : [],
    ),
    ...(entries && { entries }),
  }
}

export function nothingOnRecord({ $optional }: Rollback, why: string): RollbackAnswer {
  if ($optional) return { restored: 0, removed: 0, left: [], nothing: why }
  throw invalidArgument(why)
}

const restores = ({ target }: Move): boolean => target?.print !== undefined

/** Whatever one `txn` can do is undone atomically. */
function fitsOneCommit(moves: Move[]): boolean {
  const length = moves.reduce((sum, { target }) => sum + (target?.apart ?? 0), 0)
  return moves.length === 1 || (moves.length <= KEYS_AT_ONCE && length <= DEFAULT_LIMITS.txnBytes)
}

async function preview(
  ledger: Ledger,
  moves: Move[],
  withValues: boolean | undefined,
  deadline: number,
): Promise<RollbackResult['entries']> {
  if (!withValues)
    return moves.map((move) => ({ key: move.key, type: restores(move) ? 'set' : 'remove' }))
  checkReplyLength(moves.map(({ target }) => target))
  return (await prepare(ledger, moves, deadline)).map(({ write }) => {
    if (write.type !== 'set') return { key: write.key, type: 'remove' }
    const { value, error } = decoded(write.key, write)
    return { key: write.key, type: 'set', ...(error ? { error } : { value }) }
  })
}

/** Fetches the values. A move whose value is gone gets an obstacle. */
async function prepare(ledger: Ledger, moves: Move[], deadline: number): Promise<Ready[]> {
  const values = await ledger.valuesOf(
    moves.map(({ key, target }) => ({ key, row: target })),
    deadline,
  )
  return moves.flatMap((move, i) => {
    const value = values[i]
    if (restores(move) && !value) return ((move.obstacle = 'damaged'), [])
    if (!value) return { move, write: { type: 'remove', key: move.key } }
    const notes = notesIn(value.meta)
    const updatedAt = Math.floor(clockOf(ledger.store).now())
    const meta = notes.updatedAt ? withNotes(value.meta, { ...notes, updatedAt }) : value.meta
    return { move, write: { type: 'set', ...value, meta } }
  })
}

/** Makes moves. One whose key has been written since the plan was made gets an obstacle. */
class Run {
  #made = 0

  constructor(
    private readonly recorder: Recorder,
    private readonly stamp: Stamp,
    private readonly deadline: number,
  ) {}

  async together(moves: Move[]): Promise<void> {
    await this.#commit(await prepare(this.recorder.ledger, moves, this.deadline))
  }

  async oneByOne(moves: Move[]): Promise<void> {
    const { ledger } = this.recorder
    const errors: unknown[] = []
    const fail = (error: unknown): never => {
      errors.push(error)
      throw error
    }
    try {
      await ledger.inGroups(moves, async (group) => {
        const ready = await prepare(ledger, group, this.deadline).catch(fail)
        await allOf(ready.map((one) => this.#commit([one]).catch(fail)))
      })
    } catch {
      if (this.#made === 0) throw worstOf(errors)
      const { undoes } = this.stamp
      const remedy = `To finish, repeat the call${undoes ? ` with change "${undoes}"` : ''}`
      const done = `${this.#made} of ${moves.length} keys were rolled back. ${remedy}`
      throw partlyWritten(done, worstOf(errors))
    }
  }

  async #commit(ready: Ready[]): Promise<void> {
    if (ready.length === 0) return
    const keys = ready.map(({ move }) => move.key)
    const kept = ready.flatMap(({ move }) => move.state ?? [])
    if (kept.length === keys.length && (await this.#attempt(ready, kept))) return
    await untilCommitted(keys[0], this.deadline, async () =>
      this.#attempt(ready, await this.recorder.ledger.read(keys, this.deadline)),
    )
  }

  async #attempt(ready: Ready[], states: KeyState[]): Promise<boolean> {
    const { recorder, stamp } = this
    for (const [i, { move }] of ready.entries())
      if (states[i] !== move.state && markOf(states[i]) !== move.mark) move.obstacle = 'changed'
    const open = states.filter((_, i) => !ready[i].move.obstacle)
    const writes = ready.filter(({ move }) => !move.obstacle).map(({ write }) => write)
    if (writes.length === 0) return true
    const heads = new Map(open.map(({ key, head }) => [key, head]))
    const edits = new Edits(
      writes.map((write) => ({ write, stamp })),
      (key) => recorder.policy.termsOf(key, heads.get(key)),
    )
    const checks = open.map(({ key, version }) => ({ key, version }))
    const recorded = open.filter(({ key }) => edits.termsOf(key))
    if ((await recorder.commitOn(recorded, { checks, writes }, edits, this.deadline)) === false)
      return false
    this.#made += writes.length
    return true
  }
}
