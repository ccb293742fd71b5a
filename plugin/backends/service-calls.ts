import { unanswered } from '../base/errors'
import { isRecord } from '../base/values'
import { argumentsJson } from './arguments-json'
import type { Backend, Call } from './backend'

export interface Wire {
  /** Sends one call's arguments. A `glued` one travels with the call before it. */
  send(call: Call, body: string, glued: boolean): Promise<unknown>
  /** The characters of arguments that one message takes. */
  batchLength: number
  /** Where a call goes, for messages. */
  placeOf(call: Call): string
}

/** The part of a backend that every client of a registry service shares. */
export function serviceCalls(wire: Wire): Pick<Backend, 'exclusive' | 'run' | 'runTogether'> {
  function send(call: Call, body: string, glued: boolean): Promise<unknown> {
    return wire.send(call, body, glued).then((reply) => {
      const { writes, silent } = call.command
      if (reply !== undefined && !isRecord(reply))
        throw unanswered(`What answers ${wire.placeOf(call)} is not a registry`, writes)
      if (silent) return undefined
      // JSON has no undefined, so `{ value: undefined }` arrives as a reply with no field.
      return reply && Object.keys(reply).length > 0 ? reply : { value: undefined }
    })
  }

  return {
    exclusive: false,
    run: (call) => send(call, argumentsJson(call.args as object), false),
    // One message goes to one replica, which starts its calls in order.
    runTogether(calls) {
      const replies: Promise<unknown>[] = []
      let length = 0
      for (const call of calls) {
        if (call.name !== calls[0].name) break
        const body = argumentsJson(call.args as object)
        if (length > 0 && length + body.length > wire.batchLength) break
        replies.push(send(call, body, length > 0))
        length += body.length
      }
      return Promise.allSettled(replies)
    },
  }
}
