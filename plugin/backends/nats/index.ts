import { then } from '../../base/awaitable'
import { BATCH_BYTES, type Caller } from './caller'
import { RemoteWatch } from './watch'
import type { Backend } from '../backend'
import { serviceCalls } from '../service-calls'
import { COMMAND_NAMES } from '../../commands/table'

/** Sends calls to the registry service that listens under `subject`. */
export function natsBackend(caller: Caller, subject: string, timeout: number): Backend {
  const subjects = Object.fromEntries(COMMAND_NAMES.map((name) => [name, `${subject}.${name}`]))
  return {
    ...serviceCalls({
      send: ({ name, command, deadline }, body, glued) =>
        caller.call(subjects[name], body, command.writes, deadline, glued),
      batchLength: BATCH_BYTES,
      placeOf: ({ name }) => `on ${subjects[name]}`,
    }),
    watch(key, sink, deadline) {
      const watch = new RemoteWatch(caller.requester, `${subject}.watch`, key, sink, timeout)
      return then(watch.start(deadline), () => () => watch.stop())
    },
    close: () => caller.close(),
  }
}
