import type { Awaitable } from '../base/awaitable'

/** A key that was written on a lease, with the version that the write gave it. */
export interface Leased {
  readonly key: string
  readonly version: number
}

export interface Renewal {
  readonly keys: readonly Leased[]
  readonly ttl: number
  /** What `write` gave, on a store that names its leases. */
  readonly lease?: string
  /** False lets such a store save the read that finds lost keys. */
  readonly verify: boolean
}

/** Nothing was written where `ok` is false: the lease that was named has ended. */
export type LeaseResult = { ok: true; version: number; lease?: string } | { ok: false }

export interface RenewalResult {
  /** `elsewhere`: another agent of the store times this lease. `ended`: the keys need a new one. */
  state: 'renewed' | 'elsewhere' | 'ended'
  /** The places in `keys` of those that were removed or replaced, and must be written again. */
  lost: number[]
}

/** Keys that the store keeps for as long as they are renewed. A renewal is no change to a key. */
export interface Leases {
  /** True where any key with an expiry can be renewed, and not only one that `write` wrote. */
  readonly isInPlace?: boolean
  /** Writes a key on the lease that is named, or on a new one. */
  write(
    content: { key: string; json: string },
    terms: Pick<Renewal, 'ttl' | 'lease'>,
    deadline: number,
  ): Awaitable<LeaseResult>
  renew(renewal: Renewal, deadline: number): Awaitable<RenewalResult>
  /** Ends a named lease, and so its keys. False where another agent times it. */
  revoke(lease: string, deadline: number): Awaitable<boolean>
}

/** The longest ttl of a lease. A registration with a longer one is so seldom written that it needs none. */
export const LONGEST_LEASE = 86_400_000
