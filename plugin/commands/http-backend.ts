import { ignore } from '../base/awaitable'
import { BATCH_LENGTH, Caller } from '../remote/http/caller'
import { type HttpOptions, httpSettings } from '../remote/http/options'
import { Requester } from '../remote/http/requester'
import { Watches } from '../remote/http/watches'
import { argumentsJson } from './arguments-json'
import type { Backend, Call } from './backend'

/** Sends calls to the registry service at `url`. */
export function httpBackend(
  url: string,
  options: HttpOptions | undefined,
  timeout: number,
): Backend {
  const requester = new Requester(httpSettings(url, options))
  const caller = new Caller(requester)
  const watches = new Watches(requester, timeout)

  function send({ name, command, deadline }: Call, body: string, glued = false): Promise<unknown> {
    const reply = caller.call(name, body, command.writes, deadline, glued)
    if (command.silent) return reply.then(ignore)
    return name === 'stats' ? reply : reply.then(restoreValue)
  }

  return {
    exclusive: false,
    run: (call) => send(call, argumentsJson(call.args as object)),
    // One request goes to one replica, which starts its calls in order.
    runTogether(calls) {
      const replies: Promise<unknown>[] = []
      let length = 0
      for (const call of calls) {
        if (call.name !== calls[0].name) break
        const body = argumentsJson(call.args as object)
        if (length > 0 && length + body.length > BATCH_LENGTH) break
        replies.push(send(call, body, length > 0))
        length += body.length
      }
      return Promise.allSettled(replies)
    },
    watch: (key, sink, deadline) => watches.add(key, sink, deadline),
    close() {
      watches.close()
      caller.close()
      requester.close()
    },
  }
}

/** JSON has no undefined, so `{ value: undefined }` arrives as a reply with no field. */
function restoreValue(reply: unknown): unknown {
  return Object.keys(reply ?? {}).length === 0 ? { value: undefined } : reply
}
