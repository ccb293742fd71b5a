import { allOf, deferred, ignore } from '../base/awaitable'
import { codeOf, isOutage, messageOf, RegistryError } from '../base/errors'
import { KEPT } from '../base/limits'
import { backgroundTimer, sleep, type Timer } from '../base/time'
import type { RenewalResult } from '../stores/leases'
import type { Report } from './callbacks'
import type { Context } from './context'
import { callWithin, Heartbeat } from './heartbeat'

/** A key that is kept alive. */
export interface Member {
  readonly key: string
  readonly value: unknown
  readonly report: Report
  /** Asked when its key may be gone. False keeps it from being written again. */
  readonly isWanted: (patience: number) => Promise<boolean>
  /** True once its first write has succeeded. */
  joined?: boolean
  /** Its version, while it stands on the lease. Without one, it is written again at each beat. */
  version?: number
}

/** As a part of the ttl. Renewals are most of what an idle fleet costs, and a failed one is repeated. */
const BEAT = 0.4
/** Behind a load balancer, only some replicas reach the agent that times a lease. */
const TRIES_FOR_ITS_REPLICA = 24
/** After a refusal. A service may be upgraded, or a token given more rights. */
const ASK_AGAIN_MS = 300_000
/** No call waits out a deadline in this time, so it was turned away. */
export const AT_ONCE_MS = 400
/** A named lease outlives its last key, so that watchers can tell a removal from an expiry. */
const LINGER_MS = { atClose: 500, otherwise: 2000 }
const REVOKE_PATIENCE_MS = 1000

/**
 * Keeps keys of one ttl alive with one renewal for them all. Where the store, the token or the
 * service has no leases, it writes each key again at every beat. That is the only fallback.
 */
export class Lease {
  readonly members = new Set<Member>()
  /** It has had its last member, and takes no more. */
  retired = false
  readonly #heartbeat: Heartbeat
  #beats = 0
  #isInDoubt = false
  /** A key could not be removed, and lives as long as this named lease is renewed. */
  #hasStray = false
  /** There once a key has been written on it. Only some stores give it a name. */
  #open: { name: string | undefined } | undefined
  #opening: Promise<void> | undefined
  #refusedUntil = 0
  readonly #emptied = deferred<number>()
  #timer: Timer | undefined
  #ending: Promise<void> | undefined

  constructor(
    private readonly context: Context,
    readonly ttl: number,
    /** One of its keys, which leads a call to the right mount. */
    private readonly anchor: string,
  ) {
    const report = (error: unknown): void =>
      this.members.forEach((member) => member.joined && member.report(error))
    this.#heartbeat = new Heartbeat(ttl, ttl * BEAT, (patience) => this.#beat(patience), report)
    this.#heartbeat.start(performance.now())
    context.leavers.add(this.#end)
  }

  /** Writes the key. Whether or not that fails, `remove` must follow. */
  async add(member: Member): Promise<void> {
    this.members.add(member)
    await this.#write(member, undefined)
    member.joined = true
  }

  /** Never rejects: a key that cannot be removed expires. */
  async remove(member: Member, mayBeStored: boolean): Promise<void> {
    this.members.delete(member)
    const isLast = this.members.size === 0
    if (isLast) this.retired = true
    // A client's writes to one key keep their order, so no renewal can overtake the removal.
    const removing =
      mayBeStored &&
      this.context.tree.remove(member.key).catch(() => (this.#hasStray = !!this.#open?.name))
    await Promise.all([removing, isLast && this.#heartbeat.stop()])
    if (!isLast) return
    this.#emptied.resolve(performance.now())
    if (!this.#open?.name) return this.#end()
    this.#timer = backgroundTimer(() => void this.#end(), LINGER_MS.otherwise)
  }

  readonly #end = (): Promise<void> =>
    (this.#ending ??= this.#emptied.promise.then(async (emptiedAt) => {
      const name = this.#open?.name
      if (name) await sleep(emptiedAt + LINGER_MS.atClose - performance.now())
      clearTimeout(this.#timer)
      await this.#revoke(name)
      this.context.leavers.delete(this.#end)
    }))

  async #beat(patience: number): Promise<void> {
    const joined = [...this.members].filter((member) => member.joined)
    const leased = joined.filter(({ version }) => version !== undefined)
    const others = joined.filter(({ version }) => version === undefined)
    await allOf([this.#renew(leased, patience), this.#writeAll(others, patience)])
  }

  async #renew(members: Member[], patience: number): Promise<void> {
    if (members.length === 0) return
    const open = this.#open
    const { state, lost } = await this.#askForRenewal(members, patience)
    const moves = state !== 'renewed' || this.#hasStray
    this.#hasStray = false
    if (moves && this.#open === open) this.#open = undefined
    const toWrite = moves ? members : lost.map((i) => members[i])
    for (const member of toWrite) member.version = undefined
    await this.#writeAll(toWrite, patience)
    if (moves) void this.#revoke(open?.name)
  }

  async #askForRenewal(members: Member[], patience: number): Promise<RenewalResult> {
    const keys = members.map(({ key, version }) => ({ key, version: version as number }))
    // At every second beat, a lost key is still back within one ttl.
    const verify = this.#isInDoubt || ++this.#beats % 2 === 0 || this.#heartbeat.isLate
    const args = { keys, ttl: this.ttl, lease: this.#open?.name, verify }
    // After a failure, its replica may be the one that is silent.
    let tries = this.#isInDoubt ? 1 : TRIES_FOR_ITS_REPLICA
    this.#isInDoubt = true
    let result: RenewalResult | undefined
    while (tries-- > 0 && (!result || result.state === 'elsewhere')) {
      result = await callWithin(this.context.tree, patience, 'renew', args).catch((error) => {
        if (isOutage(error)) throw error
        // An older replica, among others that may know the command.
        return undefined
      })
    }
    this.#isInDoubt = false
    return result ?? { state: 'ended', lost: [] }
  }

  #writeAll(members: Member[], patience: number): Promise<unknown> {
    return allOf(members.map((member) => this.#writeAgain(member, patience)))
  }

  async #writeAgain(member: Member, patience: number): Promise<void> {
    if (!(await member.isWanted(patience))) return
    await this.#write(member, patience)
    // A drain between the two would never be noticed, since a key on a lease is not asked about.
    if (member.version !== undefined) await member.isWanted(patience).catch(ignore)
  }

  /** The first key opens the lease, and the others wait for its name. */
  async #write(member: Member, patience: number | undefined): Promise<void> {
    while (this.#opening) await this.#opening
    if (performance.now() < this.#refusedUntil) return this.#set(member, patience)
    if (this.#open) return this.#writeOnLease(member, patience)
    const writing = this.#writeOnLease(member, patience)
    // In an outage they all fail with it, and do not each wait out a deadline in turn.
    this.#opening = writing
      .catch((error) => {
        if (isOutage(error)) throw new RegistryError('unavailable', messageOf(error))
      })
      .finally(() => (this.#opening = undefined))
    this.#opening.catch(ignore)
    return writing
  }

  async #writeOnLease(member: Member, patience: number | undefined): Promise<void> {
    if (!this.members.has(member)) return
    const [open, sentAt] = [this.#open, performance.now()]
    const args = { key: member.key, value: member.value, ttl: this.ttl, lease: open?.name }
    let result
    try {
      result = await callWithin(this.context.tree, patience, 'lease', args)
    } catch (error) {
      // Across NATS, nobody may listen for this one command.
      const wasTurnedAway =
        codeOf(error) === 'unavailable' && performance.now() < sentAt + AT_ONCE_MS
      if (isOutage(error) && !wasTurnedAway) throw error
      return this.#fallBack(member, patience, error)
    }
    if (result.ok) {
      member.version = result.version
      this.#open ??= open ? undefined : { name: result.lease }
    } else if (open) {
      if (this.#open === open) this.#open = undefined
      void this.#revoke(open.name)
      await this.#write(member, patience)
    }
  }

  /** If the plain write fails too, the fault was not the lease's, and that error is the true one. */
  async #fallBack(member: Member, patience: number | undefined, refusal: unknown): Promise<void> {
    await this.#set(member, patience)
    this.#refusedUntil = performance.now() + (isOutage(refusal) ? this.ttl / 4 : ASK_AGAIN_MS)
    if (codeOf(refusal) !== 'denied') return
    this.context.notify(
      `Registrations are kept alive by writing them again, which costs more than a lease. ${messageOf(refusal)}`,
    )
  }

  async #set(member: Member, patience: number | undefined): Promise<void> {
    if (!this.members.has(member)) return
    const { key, value } = member
    await callWithin(this.context.tree, patience, 'set', { key, value, ttl: this.ttl, ...KEPT })
  }

  /** Never rejects: a lease that is left runs out. */
  async #revoke(lease: string | undefined): Promise<void> {
    for (let tries = lease ? TRIES_FOR_ITS_REPLICA : 0; tries > 0; tries--) {
      const args = { key: this.anchor, lease: lease as string }
      const revoking = callWithin(this.context.tree, REVOKE_PATIENCE_MS, 'revoke', args)
      if ((await revoking.catch(ignore))?.found !== false) return
    }
  }
}
