import { Batcher, type Job, latestDeadline } from '../../base/batcher'
import { codeOf, unanswered } from '../../base/errors'
import { startTimer, steadyNow } from '../../base/time'
import type { Requester } from './requester'
import { toError } from './responses'
import { BATCH_TYPE, type BatchAnswer } from './wire'

type Call = Job<string, unknown>

/** In characters. At three bytes each, this is still within the megabyte that proxies allow. */
export const BATCH_LENGTH = 256 * 1024
const BATCH_CALLS = 1000
/** For each command. Each takes a socket. */
const BATCHES_IN_FLIGHT = 8

/** Calls over HTTP. The calls of one turn to one command share a request. */
export class Caller {
  // One for each command, so that a proxy's rules on paths apply to a batch as to a single call.
  readonly #batchers = new Map<string, Batcher<string, unknown>>()

  constructor(private readonly requester: Requester) {}

  /** Gives the reply, or undefined for none. `glued` puts it in one request with the call before. */
  call(
    name: string,
    body: string,
    writes: boolean,
    deadline: number,
    glued = false,
  ): Promise<unknown> {
    let batcher = this.#batchers.get(name)
    if (!batcher) {
      batcher = new Batcher({
        server: this.requester.name,
        writes,
        lanes: BATCHES_IN_FLIGHT,
        maxCount: BATCH_CALLS,
        maxBytes: BATCH_LENGTH,
        send: (calls) => this.#send(`/v1/commands/${name}`, writes, calls),
      })
      this.#batchers.set(name, batcher)
    }
    return batcher.add(body, { count: 1, bytes: body.length, glued }, deadline)
  }

  close(): void {
    for (const batcher of this.#batchers.values()) batcher.close()
  }

  async #send(path: string, writes: boolean, batch: Call[]): Promise<void> {
    let calls = batch
    const flight = this.requester.post({
      path,
      writes,
      accept: BATCH_TYPE,
      body() {
        // One whose deadline passed during the connecting was told that nothing changed.
        calls = batch.filter((call) => !call.settled)
        for (const call of calls) call.sent = true
        return calls.length > 0 ? `[${calls.map((call) => call.input).join(',')}]` : undefined
      },
      onLine(line) {
        const { id, reply, error } = JSON.parse(line) as BatchAnswer
        if (error) calls[id].reject(toError(error, writes))
        else calls[id].resolve(reply)
      },
    })
    const late = (): void => flight.abort('did not answer in time')
    const timer = startTimer(late, latestDeadline(batch) - steadyNow())
    try {
      await flight.done.finally(() => clearTimeout(timer))
    } catch (error) {
      if (codeOf(error) !== 'too_large' || calls.length < 2) throw error
      return this.#sendInHalves(path, writes, calls)
    }
    if (calls.some((call) => !call.settled))
      throw unanswered(`${this.requester.name} left a call unanswered`, writes)
  }

  /** A batch that is refused for its size ran no call, and each may be small enough alone. */
  async #sendInHalves(path: string, writes: boolean, calls: Call[]): Promise<void> {
    for (const call of calls) call.sent = false
    const middle = calls.length >> 1
    for (const half of [calls.slice(0, middle), calls.slice(middle)]) {
      await this.#send(path, writes, half).catch((error) => {
        for (const call of half) if (!call.settled) call.reject(error)
      })
    }
  }
}
