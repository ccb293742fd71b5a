import { unanswered } from '../base/errors'
import { isRecord } from '../base/values'
import type { Call } from '../commands/command'
import { TRACE } from '../runtime/trace-event'
import { argumentsJson } from './arguments-json'
import type { Backend } from './backend'

export interface Wire {
  /** Sends one call's arguments. A `glued` one travels with the call before it. */
  send(call: Call, body: string, glued: boolean): Promise<unknown>
  /** Lets a lone call with this many characters wait its turn. */
  pace?(length: number, call: Call, send: () => Promise<unknown>): Promise<unknown>
  /** The characters of arguments that one message takes. */
  batchLength: number
  /** Where a call goes, for messages. */
  placeOf(call: Call): string
}

/** The part of a backend that every client of a registry service shares. */
export function serviceCalls(wire: Wire): Pick<Backend, 'exclusive' | 'run' | 'runTogether'> {
  function send(call: Call, body: string, glued: boolean): Promise<unknown> {
    return wire.send(call, body, glued).then((reply) => {
      const { writes, gives } = call.command
      if (reply !== undefined && !isRecord(reply))
        throw unanswered(`What answers ${wire.placeOf(call)} is not a registry`, writes)
      if (!gives || call.command.isSilent?.(call.args)) return undefined
      // JSON has no undefined, so `{ value: undefined }` arrives as a reply with no field.
      return reply && Object.keys(reply).length > 0 ? reply : { value: undefined }
    })
  }

  function run(call: Call): Promise<unknown> {
    const body = bodyOf(call)
    const sendNow = (): Promise<unknown> => send(call, body, false)
    return wire.pace ? wire.pace(body.length, call, sendNow) : sendNow()
  }

  return {
    exclusive: false,
    run,
    // One message goes to one replica, which starts its calls in order.
    runTogether(calls) {
      const replies: Promise<unknown>[] = []
      let length = 0
      for (const call of calls) {
        if (call.command !== calls[0].command) break
        const body = bodyOf(call)
        if (length > 0 && length + body.length > wire.batchLength) break
        replies.push(send(call, body, length > 0))
        length += body.length
      }
      return Promise.allSettled(replies)
    },
  }
}

/** With its own deadline, so that the service gives up when its caller does, and the id of a shared change. */
function bodyOf({ args, timeout, trace, stamp }: Call): string {
  if (!timeout && !trace && !stamp?.id) return argumentsJson(args as object)
  const extras = { $timeout: timeout || undefined, $change: stamp?.id, [TRACE]: trace }
  return argumentsJson({ ...(args as object), ...extras })
}
