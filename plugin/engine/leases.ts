import { type Awaitable, then } from '../base/awaitable'
import { RegistryError } from '../base/errors'
import type { LeaseResult, Leases, Renewal, RenewalResult } from '../stores/leases'
import type { Store } from '../stores/store'
import type { Draft } from './drafts'

function leasesOf({ leases }: Store): Leases {
  if (leases) return leases
  throw new RegistryError('unsupported', 'This store has no leases. Set the key with a ttl.')
}

export function lease(
  store: Store,
  args: Draft & Pick<Renewal, 'ttl' | 'lease'>,
  deadline: number,
): Awaitable<LeaseResult> {
  return leasesOf(store).write(args, args, deadline)
}

export function renew(store: Store, renewal: Renewal, deadline: number): Awaitable<RenewalResult> {
  return leasesOf(store).renew(renewal, deadline)
}

export function revoke(
  store: Store,
  args: { lease: string },
  deadline: number,
): Awaitable<{ found: boolean }> {
  return then(leasesOf(store).revoke(args.lease, deadline), (found) => ({ found }))
}
