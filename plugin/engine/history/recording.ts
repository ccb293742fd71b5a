import { clockOf } from '../../stores/clock'
import type { Leases } from '../../stores/leases'
import type { Store, StoreWrite } from '../../stores/store'
import type { Step } from './edits'
import { Ledger } from './ledger'
import { Policy } from './policy'
import { Recorder } from './recorder'
import type { Stamp } from './types'

/** A store as one call sees it, where each commit is recorded. */
interface Recording extends Store {
  recorder: Recorder
  stamp: Stamp
}

/** `stepsOf` is for several calls whose writes were folded into one commit. */
export function recording(
  recorder: Recorder,
  stamp: Stamp,
  stepsOf = (writes: readonly StoreWrite[]): Step[] => writes.map((write) => ({ write, stamp })),
): Recording {
  const { store } = recorder.ledger
  return {
    recorder,
    stamp,
    inMemory: store.inMemory,
    clock: store.clock,
    leases: store.leases && recordingLeases(store.leases, recorder, stamp),
    read: (keys, deadline, asUse) => store.read(keys, deadline, asUse),
    scan: (scan, deadline) => store.scan(scan, deadline),
    commit: (commit, deadline) => recorder.commit(commit, stepsOf(commit.writes), deadline),
    watch: (key, sink, deadline) => store.watch(key, sink, deadline),
    close: () => store.close(),
  }
}

/** An instance without the option can still read, undo and purge what others recorded. */
export function recorderOf(store: Store): Pick<Recording, 'recorder' | 'stamp'> {
  if ('recorder' in store) return store as Recording
  return { recorder: new Recorder(new Ledger(store), new Policy()), stamp: {} }
}

function recordingLeases(leases: Leases, recorder: Recorder, stamp: Stamp): Leases {
  return {
    async write({ key, json }, terms, deadline) {
      const clock = clockOf(recorder.ledger.store)
      await clock.ready(deadline)
      const write = { type: 'set', key, json, expiresAt: clock.now() + terms.ttl } as const
      const written = await recorder.around({ write, stamp }, deadline, async () => {
        const result = await leases.write({ key, json }, terms, deadline)
        return result.ok && result
      })
      return written || { ok: false }
    },
    renew: (renewal, deadline) => leases.renew(renewal, deadline),
    revoke: (lease, deadline) => leases.revoke(lease, deadline),
  }
}
