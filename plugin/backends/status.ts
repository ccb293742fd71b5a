import { isPromise } from '../base/awaitable'
import { isOutage, type RegistryError, toRegistryError } from '../base/errors'
import { prefixOf } from '../base/keys'
import { backgroundTimer, steadyNow, type Timer } from '../base/time'
import { callOf } from '../commands/table'
import type { Backend } from './backend'

/** Hears when a store is lost, and when it is back. */
export type StatusListener = (
  status: 'down' | 'up',
  details: {
    /** The key of the mount, where it is not the main store. */
    mount?: string
    /** Why it is down. */
    error?: RegistryError
  },
) => unknown

const PROBE_EVERY_MS = { up: 2000, down: 500 }

/** Reads one key now and then. A failed call only brings that forward, since it may have its own cause. */
export function withStatus(
  backend: Backend,
  tell: StatusListener,
  { namespace, timeout }: { namespace: string; timeout: number },
  mount: string | undefined,
): Backend {
  const probed = { key: `${prefixOf(namespace)}health` }
  let status: 'down' | 'up' = 'up'
  let timer: Timer | undefined
  let isProbing = false
  let isClosed = false

  async function probe(): Promise<void> {
    if (isProbing || isClosed) return
    isProbing = true
    clearTimeout(timer)
    let error: RegistryError | undefined
    try {
      await backend.run(callOf('has', probed, steadyNow() + timeout))
    } catch (failure) {
      // A refusal is an answer.
      const coded = toRegistryError(failure, false)
      if (isOutage(coded)) error = coded
    }
    isProbing = false
    if (isClosed) return
    const before = status
    status = error ? 'down' : 'up'
    timer = backgroundTimer(() => void probe(), PROBE_EVERY_MS[status])
    try {
      if (status !== before)
        await tell(status, { ...(mount && { mount }), ...(error && { error }) })
    } catch (thrown) {
      console.error('seneca-registry: onStatus threw.', thrown)
    }
  }

  const suspect = (error: unknown): void => void (status === 'up' && isOutage(error) && probe())
  // Later, so that `connect` has resolved when the listener is first called.
  timer = backgroundTimer(() => void probe(), 0)
  return {
    ...backend,
    run(call) {
      const result = backend.run(call)
      if (isPromise(result)) result.catch(suspect)
      return result
    },
    close() {
      isClosed = true
      clearTimeout(timer)
      return backend.close()
    },
  }
}
