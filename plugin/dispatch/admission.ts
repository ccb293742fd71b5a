import { placeIn } from '../backends/backend'
import { type Awaitable, deferred, isPromise, then } from '../base/awaitable'
import type { Budget } from '../base/budget'
import { noRoom, Pool } from '../base/pool'
import { steadyNow } from '../base/time'
import type { Call, Command } from '../commands/command'
import type { Dispatcher, DispatchRules } from './dispatcher'
import { callIn, type Hook } from './hook'

type Run = () => Awaitable<unknown>

/** The calls that wait on one store, each counted as the largest value. */
interface Lanes {
  usual: Pool
  /** For a call about one key that has just come. Those that already wait never get it. */
  spare: Pool
}

/** How far over their share replies may be before a call about one key waits for them too. */
const SPARE_REPLIES = 1.75
const SPARE_CALLS = 1 / 4

/** Has a caller's call wait until there is room for what it may read. */
export class Admission {
  /** By store, so that calls which hang on one hold up none on another. A store in memory has none. */
  readonly #lanes = new Map<unknown, Lanes>()
  /** For each command that writes, the start of its last call that has had to wait. */
  readonly #lastWaiting = new Map<Command, Promise<void>>()

  constructor(
    private readonly budget: Budget,
    private readonly dispatcher: Dispatcher,
    private readonly rules: DispatchRules,
  ) {
    const { largest } = budget
    for (const { backend } of dispatcher.places)
      if (!backend.store?.inMemory)
        this.#lanes.set(backend, {
          usual: new Pool(largest),
          spare: new Pool(largest * SPARE_CALLS),
        })
  }

  readonly hook: Hook = (attempt, next) => {
    const isClear = this.#lanes.size + this.#lastWaiting.size === 0 && this.budget.replies.hasRoom()
    if (!attempt.origin || isClear) return next()
    const call = callIn(attempt)
    if (!call) return next()
    const deadline = Math.min(call.deadline, steadyNow() + this.rules.timeout)
    return call.command.writes
      ? this.#inOrder(call, deadline, next)
      : this.#admit(call, deadline, next)
  }

  /** The writes of a batch must start in order, whichever of them wait. */
  #inOrder(call: Call, deadline: number, next: Run): Awaitable<unknown> {
    const { command } = call
    const before = this.#lastWaiting.get(command)
    if (!before && command.isBlind?.(call.args)) return next()
    let hasStarted = false
    let onStart = (): void => void (hasStarted = true)
    const admit = (): Awaitable<unknown> => {
      if (before && steadyNow() >= deadline) throw noRoom()
      return this.#admit(call, deadline, () => (onStart(), next()))
    }
    const result = before ? before.then(admit) : admit()
    if (hasStarted || !isPromise(result)) return result
    const started = deferred()
    this.#lastWaiting.set(command, started.promise)
    onStart = () => {
      if (this.#lastWaiting.get(command) === started.promise) this.#lastWaiting.delete(command)
      started.resolve()
    }
    result.catch(onStart)
    return result
  }

  #admit({ command, args }: Call, deadline: number, next: Run): Awaitable<unknown> {
    if (command.isBlind?.(args)) return next()
    const { replies } = this.budget
    const { limits, namespace } = this.rules
    const touched = command.keys.touches(args)
    const key = typeof touched === 'string' ? touched : (touched.keys[0] ?? touched.branches[0])
    const lanes = this.#lanes.get(placeIn(this.dispatcher.backend, key ?? namespace).backend)
    const mayPass = typeof touched === 'string' && replies.used < SPARE_REPLIES * replies.size
    const run: Run = () => then(replies.take(0, deadline), next)
    if (!lanes) return mayPass ? next() : run()
    const isFree = replies.hasRoom() && lanes.usual.hasRoom(limits.valueBytes)
    if (!isFree && mayPass && lanes.spare.hasRoom(limits.valueBytes))
      return lanes.spare.hold().resize(limits.valueBytes).during(next)
    return then(lanes.usual.take(limits.valueBytes, deadline), (hold) => hold.during(run))
  }
}
