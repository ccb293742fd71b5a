import { AsyncResource } from 'node:async_hooks'
import { isRecord } from '../../base/values'
import { isTraced, traceUntil } from '../../runtime/trace'
import { contextIn, TRACE, type TraceEvent } from '../../runtime/trace-event'
import { hasArrived, unwrap } from './actions'
import { type Message, type Meta, type Reply, type Seneca, SENDING } from './types'

/** The queue from which Seneca runs its actions. */
interface Executor {
  add(work: { fn: () => void; ontm?: () => void }): unknown
  gate(): Executor
}

type Act = (this: Seneca, ...args: unknown[]) => Seneca

const traced = new WeakSet<Seneca>()

/** Has each action run in the context of its `act`, and publishes the messages that arrive. */
export function traceInstance(root: Seneca): void {
  if (traced.has(root)) return
  traced.add(root)
  keepContexts((root.private$ as unknown as { ge: Executor }).ge)
  const act = Reflect.get(root, 'act') as Act
  root.act = function (this: Seneca, ...args: unknown[]) {
    const [message, reply] = args
    if (!isRecord(message) || !hasArrived(message) || typeof reply !== 'function' || !isTraced())
      return act.apply(this, args)
    const incoming = takeContext(message)
    const event: TraceEvent = { kind: 'receive', name: patternFor(this, message), incoming }
    return traceUntil(event, (finish) => act.call(this, message, ending(finish, reply as Reply)))
  }
}

/** Publishes a message that leaves this instance. The transports find its context in `meta`. */
export function traceSending(meta: Meta, reply: Reply, send: (reply: Reply) => void): void {
  if (!isTraced()) return send(reply)
  // A reply comes on a socket that an earlier message opened, and so in that one's context.
  const inOwnContext = AsyncResource.bind(reply)
  const event: TraceEvent = { kind: 'send', name: meta.pattern ?? '' }
  meta[SENDING] = event
  const untraced: Reply = (error, result, replyMeta) => {
    // A provider that does not trace gives the context back with the rest of `custom`.
    delete replyMeta?.custom?.[TRACE]
    inOwnContext(error, result, replyMeta)
  }
  traceUntil(event, (finish) => send(ending(finish, untraced)))
}

/** Seneca runs all waiting actions from one callback, which would give them all one context. */
function keepContexts(executor: Executor): Executor {
  const [add, gate] = [executor.add.bind(executor), executor.gate.bind(executor)]
  executor.add = (work) => {
    const scope = new AsyncResource('SenecaAction')
    work.fn = scope.bind(work.fn)
    work.ontm &&= scope.bind(work.ontm)
    return add(work)
  }
  executor.gate = () => keepContexts(gate())
  return executor
}

function patternFor(seneca: Seneca, message: Message): string {
  try {
    return seneca.find(message)?.pattern ?? ''
  } catch {
    // A field that cannot be made text. Seneca meets it too, and answers with an error.
    return ''
  }
}

/** Out of the message, so that no action sees it. */
function takeContext(message: Message): TraceEvent['incoming'] {
  const holders = [message, message.custom$].filter(isRecord).filter((each) => TRACE in each)
  const context = contextIn(holders[0]?.[TRACE])
  for (const holder of holders) delete holder[TRACE]
  return context
}

function ending(finish: (error?: unknown) => void, reply: Reply): Reply {
  return function (this: unknown, ...outcome) {
    finish(outcome[0] ? unwrap(outcome[0]) : undefined)
    reply.apply(this, outcome)
  }
}
