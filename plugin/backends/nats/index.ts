import { then } from '../../base/awaitable'
import { BATCH_BYTES, Caller } from './caller'
import { type NatsOptions, natsSettings } from './options'
import { Pulses } from './pulses'
import { graceFor, RemoteWatch } from './watch'
import type { Backend } from '../backend'
import { serviceCalls } from '../service-calls'
import { COMMAND_NAMES } from '../../commands/table'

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
  return {
    ...serviceCalls({
      send: ({ name, command, deadline, envelope }, body, glued) =>
        caller.call(subjects[name], body, command.writes, deadline, glued, envelope),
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
