import { BATCH_LENGTH, Caller } from './caller'
import { type HttpOptions, httpSettings } from './options'
import { Requester } from './requester'
import { Watches } from './watches'
import type { Backend } from '../backend'
import { serviceCalls } from '../service-calls'

/** Sends calls to the registry service at `url`. */
export function httpBackend(
  url: string,
  options: HttpOptions | undefined,
  timeout: number,
): Backend {
  const requester = new Requester(httpSettings(url, options))
  const caller = new Caller(requester)
  const watches = new Watches(requester, timeout, false)
  const outlines = new Watches(requester, timeout, true)

  return {
    ...serviceCalls({
      send: ({ name, command, deadline }, body, glued) =>
        caller.call(name, body, command.writes, deadline, glued),
      batchLength: BATCH_LENGTH,
      placeOf: () => "at the store's URL",
    }),
    watch: (key, sink, deadline, scope) =>
      (scope === 'outline' ? outlines : watches).add(key, sink, deadline),
    close() {
      watches.close()
      outlines.close()
      caller.close()
      requester.close()
    },
  }
}
