import { codeOf, messageOf, RegistryError, unanswered } from '../base/errors'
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

/** Version 1.0 refuses this as the arguments of any command that has new ones. */
const PROBE = '{"$probe":true,"key":{}}'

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

  let isCurrent = false
  /** A pattern that is passed on is sent as it is, since patterns ignore what they do not know. */
  const mustAsk = ({ args, envelope }: Call): boolean => !isCurrent && !envelope && isNewer(args)

  /** Version 1.0 would ignore the new arguments, and so keep a key for ever or give the wrong page. */
  async function checkVersion(call: Call): Promise<void> {
    try {
      await wire.send(call, PROBE, false)
      isCurrent = true
    } catch (error) {
      const code = codeOf(error)
      if (code === 'outcome_unknown') throw unanswered(messageOf(error).split('. ')[0], false)
      if (!code?.startsWith('invalid_')) throw error
      throw new RegistryError(
        'unsupported',
        'The service is version 1.0, which has no idle, offset, count, timestamps or time as a ttl. Upgrade it.',
      )
    }
  }

  function run(call: Call): Promise<unknown> {
    if (mustAsk(call)) return checkVersion(call).then(() => run(call))
    const body = bodyOf(call)
    const sendNow = (): Promise<unknown> => send(call, body, false)
    return wire.pace ? wire.pace(body.length, call, sendNow) : sendNow()
  }

  return {
    exclusive: false,
    run,
    // One message goes to one replica, which starts its calls in order.
    runTogether(calls) {
      if (mustAsk(calls[0])) return Promise.allSettled([run(calls[0])])
      const replies: Promise<unknown>[] = []
      let length = 0
      for (const call of calls) {
        if (call.command !== calls[0].command || mustAsk(call)) break
        const body = bodyOf(call)
        if (length > 0 && length + body.length > wire.batchLength) break
        replies.push(send(call, body, length > 0))
        length += body.length
      }
      return Promise.allSettled(replies)
    },
  }
}

function isNewer(args: unknown): boolean {
  const { ttl, idle, offset, count, sortBy, $timestamps, entries, ops } = args as Record<
    string,
    unknown[]
  >
  if (typeof ttl === 'object') return true
  return Boolean(
    idle ?? offset ?? count ?? sortBy ?? $timestamps ?? (entries ?? ops)?.some(isNewer),
  )
}

/** A deadline of the call's own goes with it, so that the service gives up when its caller does. */
function bodyOf({ args, timeout, trace }: Call): string {
  if (!timeout && !trace) return argumentsJson(args as object)
  return argumentsJson({ ...(args as object), $timeout: timeout || undefined, [TRACE]: trace })
}
