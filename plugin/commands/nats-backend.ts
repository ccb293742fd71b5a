import { then } from '../base/awaitable'
import { unanswered } from '../base/errors'
import { isRecord } from '../base/values'
import { BATCH_BYTES, type Caller } from '../remote/nats/caller'
import { RemoteWatch } from '../remote/nats/watch'
import { argumentsJson } from './arguments-json'
import type { Backend, Call } from './backend'

/** Sends calls to the registry service that listens under `subject`. */
export function natsBackend(caller: Caller, subject: string, timeout: number): Backend {
  function send({ name, command, deadline }: Call, body: string, glued = false): Promise<unknown> {
    return caller
      .call(`${subject}.${name}`, body, command.writes, deadline, glued)
      .then((reply) => {
        if (reply !== undefined && !isRecord(reply)) {
          throw unanswered(`What answers on ${subject}.${name} is not a registry`, command.writes)
        }
        if (command.silent) return undefined
        return name === 'stats' ? reply : restoreValue(reply)
      })
  }

  return {
    exclusive: false,
    run: (call) => send(call, argumentsJson(call.args as object)),
    // One message goes to one replica, which runs its calls in order.
    runTogether(calls) {
      const replies: Promise<unknown>[] = []
      let bytes = 0
      for (const call of calls) {
        if (call.name !== calls[0].name || bytes > BATCH_BYTES) break
        const body = argumentsJson(call.args as object)
        replies.push(send(call, body, bytes > 0))
        bytes += body.length
      }
      return Promise.allSettled(replies)
    },
    watch(key, sink, deadline) {
      const watch = new RemoteWatch(caller.requester, `${subject}.watch`, key, sink, timeout)
      return then(watch.start(deadline), () => () => watch.stop())
    },
    close: () => caller.close(),
  }
}

/** JSON has no undefined, so `{ value: undefined }` arrives as a reply with no field. */
function restoreValue(reply: object | undefined): unknown {
  return reply === undefined || Object.keys(reply).length === 0 ? { value: undefined } : reply
}
