import { ignore } from '../base/awaitable'
import { codeOf, isOutage } from '../base/errors'
import { isRandomId } from '../base/process-keys'
import { backgroundTimer, type Timer } from '../base/time'
import type { Watch } from '../tree/watching'
import type { Report } from './callbacks'
import type { Checkup } from './checkup'
import type { Context } from './context'
import { MARK_TTL } from './draining'
import { callWithin } from './heartbeat'
import { DRAINED, type Health, STANDBY } from './instances'
import { AT_ONCE_MS, type Lease, type Member } from './lease'

export interface PresencePlan {
  key: string
  id: string
  value: unknown
  checkup: Checkup | undefined
  report: Report
  /** The lease to stand on. It is asked for when there is a key to put on it. */
  lease(): Lease
  onHealth: (health: Health, reason?: string) => void
  /** Whether it watches for a drain. Otherwise it finds one when it misses its key. */
  isWatchful: boolean
}

const SERVING = 'serving'
const EXTEND_MARK_MS = 3_600_000
const WATCH_AGAIN_MS = 1000

/** Keeps one instance in the registry: under its own key while it takes calls, and else on standby. */
export class Presence {
  readonly #mark: string
  #lease: Lease | undefined
  #member: Member | undefined
  /** What `#member` says. */
  #written: string | undefined
  #isDrained = false
  #hasLeft = false
  #moving: Promise<void> = Promise.resolve()
  #watching: Promise<Watch | undefined> | undefined
  #timer: Timer | undefined

  constructor(
    private readonly context: Context,
    private readonly plan: PresencePlan,
  ) {
    this.#mark = `${plan.key}/${DRAINED}`
  }

  /** Whether or not it fails, `leave` must follow. */
  async join(): Promise<void> {
    const { checkup, id, isWatchful } = this.plan
    if (checkup) await checkup.follow(this.#update)
    // An instance that restarts under its old id is still drained.
    if (!isRandomId(id)) this.#isDrained = await this.#hasMark(undefined)
    if (this.#hasLeft) return
    const member = this.#nextMember() as Member
    const adding = (this.#lease = this.plan.lease()).add(member)
    this.#moving = adding.catch(ignore)
    await adding
    if (isWatchful || this.#isDrained) this.#watchMark()
    this.#update()
  }

  /** Never rejects. */
  async leave(mayBeStored: boolean): Promise<void> {
    const member = this.#member
    this.#hasLeft = true
    this.plan.checkup?.unfollow(this.#update)
    clearTimeout(this.#timer)
    void this.#watching?.then((watch) => watch?.stop())
    if (!member) return
    const tidies = mayBeStored && member.joined
    await Promise.all([
      this.#lease?.remove(member, mayBeStored),
      member.joined && this.#moving,
      tidies && this.#tidy().catch(ignore),
    ])
  }

  get #health(): Health {
    if (this.#isDrained) return 'drained'
    return this.plan.checkup?.reason === undefined ? 'healthy' : 'sick'
  }

  readonly #update = (): void => {
    if (this.#hasLeft || !this.#member?.joined) return
    this.plan.onHealth(this.#health, this.plan.checkup?.reason)
    this.#moving = this.#moving.then(() => this.#move())
  }

  /** Never rejects: the lease writes a key again, and one that it could not remove expires. */
  async #move(): Promise<void> {
    const comesBack = this.#health === 'healthy' && this.#written !== SERVING
    if (comesBack) await this.#lookForMark()
    const [lease, old] = [this.#lease as Lease, this.#member as Member]
    const next = !this.#hasLeft && this.#nextMember()
    if (!next) return
    next.joined = true
    const isSameKey = next.key === old.key
    const adding = lease.add(next).catch((error) => isOutage(error) || this.plan.report(error))
    // Callers must stop at once, but may start again only when the key is there.
    if (next.key === this.plan.key) await adding
    await Promise.all([adding, lease.remove(old, !isSameKey)])
    if (comesBack) await this.#lookForMark()
  }

  /** An instance that is drained while on standby misses no key. */
  async #lookForMark(): Promise<void> {
    if (this.#watching || this.#hasLeft) return
    const isDrained = await this.#hasMark(undefined).catch(ignore)
    if (isDrained) this.#setDrained(true)
  }

  /** Undefined where the one that it has is right. */
  #nextMember(): Member | undefined {
    const { key, value, report, checkup } = this.plan
    const reason = checkup?.reason
    const serves = this.#health === 'healthy'
    const state = serves ? SERVING : JSON.stringify([reason])
    if (state === this.#written) return undefined
    this.#written = state
    const standby = { value, ...(reason !== undefined && { reason }) }
    return (this.#member = {
      ...(serves ? { key, value } : { key: `${key}/${STANDBY}`, value: standby }),
      report,
      isWanted: async (patience) => {
        this.#setDrained(await this.#hasMark(patience))
        return serves === (this.#health === 'healthy')
      },
    })
  }

  #setDrained(isDrained: boolean): void {
    if (isDrained === this.#isDrained) return
    this.#isDrained = isDrained
    if (isDrained) this.#watchMark()
    this.#update()
  }

  /** A user who may write its key but read nothing cannot be drained, and still registers. */
  #hasMark(patience: number | undefined): Promise<boolean> {
    const askedAt = performance.now()
    return callWithin(this.context.tree, patience, 'has', { key: this.#mark }).then(
      ({ found }) => found,
      (error) => {
        // Across NATS, nobody may listen for this one command, which is told at once.
        if (isOutage(error) && performance.now() > askedAt + AT_ONCE_MS) throw error
        return this.#isDrained
      },
    )
  }

  #watchMark(): void {
    if (this.#watching || this.#hasLeft) return
    const { tree } = this.context
    let isSeen = false
    const take = ({ type, key }: { type: string; key: string }): void => {
      isSeen = true
      if (key === this.#mark) this.#setDrained(type === 'set')
    }
    this.#watching = tree
      .watch(this.#mark, take, { initial: true, onError: this.plan.report })
      .then(
        (watch) => {
          if (!isSeen) this.#setDrained(false)
          this.#extendMark()
          return watch
        },
        (error) => {
          this.#watching = undefined
          if (codeOf(error) !== 'closed' && !this.#hasLeft)
            this.#timer = backgroundTimer(
              () => this.#watchMark(),
              isOutage(error) ? WATCH_AGAIN_MS : EXTEND_MARK_MS,
            )
          return undefined
        },
      )
  }

  #extendMark(): void {
    if (this.#hasLeft || !isRandomId(this.plan.id)) return
    if (this.#isDrained) this.context.tree.expire(this.#mark, MARK_TTL).catch(ignore)
    this.#timer = backgroundTimer(() => this.#extendMark(), EXTEND_MARK_MS)
  }

  /** Removes what a drain has left. The mark of an id that may come back stays. */
  async #tidy(): Promise<void> {
    const { tree } = this.context
    const { key, id } = this.plan
    if ((await tree.info(this.#mark, { peek: true })).found)
      await tree.removeMany([`${key}/${STANDBY}`, ...(isRandomId(id) ? [this.#mark] : [])])
  }
}
