import { SightedBackend } from '../backends/mounts/sight'
import type { Budget } from '../base/budget'
import { Registry } from '../client/registry'
import { Admission } from '../dispatch/admission'
import type { Hook } from '../dispatch/hook'
import { openDispatcher } from './connect'
import { type Options, parseOptions } from './options'

/** @internal For a service, whose callers' calls must fit its memory. */
export async function connectWithin(
  options: Options,
  budget: Budget,
  ...hooks: Hook[]
): Promise<Registry> {
  const settings = { ...parseOptions(options), budget }
  const dispatcher = await openDispatcher(
    settings,
    (backend) => new SightedBackend(backend, settings.namespace),
  )
  const admission = new Admission(budget, dispatcher, settings)
  for (const hook of [...hooks, admission.hook]) dispatcher.around(hook)
  return new Registry(dispatcher)
}
