import { then } from '../../base/awaitable'
import { unanswered } from '../../base/errors'
import { Pool } from '../../base/pool'
import { BATCH_BYTES, Caller } from './caller'
import { type NatsOptions, natsSettings } from './options'
import { Pulses } from './pulses'
import { graceFor, RemoteWatch } from './watch'
import type { Backend } from '../backend'
import { serviceCalls } from '../service-calls'
import { COMMAND_NAMES } from '../../commands/table'

/** A server drops a service that falls 64 MiB behind, and every write on its way has no known outcome. */
const UNANSWERED_LENGTH = 12 * 1024 * 1024
const PACED_LENGTH = 16 * 1024

export function openNats(url: string, options: NatsOptions | undefined, timeout: number): Backend {
  const settings = natsSettings(url, options)
  return natsBackend(new Caller(settings), settings.subject, timeout)
}

/** Sends calls to the registry service that listens under `subject`. */
export function natsBackend(caller: Caller, subject: string, timeout: number): Backend {
  const subjects = Object.fromEntries(COMMAND_NAMES.map((name) => [name, `${subject}.${name}`]))
  const { requester } = caller
  const pulses = new Pulses(requester, graceFor(timeout))
  const service = { requester, pulses, subject: `${subject}.watch`, timeout }
  const large = new Pool(UNANSWERED_LENGTH)

  async function inTurn(length: number, deadline: number, send: () => unknown): Promise<unknown> {
    const hold = await Promise.resolve(large.take(length, deadline)).catch(() => {
      throw unanswered(`Other large calls to ${subject}.* took all of this one's time`, false)
    })
    return hold.during(send)
  }

  return {
    ...serviceCalls({
      send: ({ name, command, deadline, envelope }, body, glued) =>
        caller.call(subjects[name], body, command.writes, deadline, glued, envelope),
      pace: (length, { deadline }, send) =>
        length < PACED_LENGTH ? send() : inTurn(length, deadline, send),
      batchLength: BATCH_BYTES,
      placeOf: ({ name }) => `on ${subjects[name]}`,
    }),
    watch(key, sink, deadline, scope) {
      const watch = new RemoteWatch(service, { key, outline: scope === 'outline' }, sink)
      return then(watch.start(deadline), () => () => watch.stop())
    },
    close: () => caller.close(),
  }
}
