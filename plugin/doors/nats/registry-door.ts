import type { NatsSettings } from '../../backends/nats/options'
import { type ListenPlan, NatsListener } from './listener'
import { Endpoint, MicroService } from './micro'

/** Answers the registry's commands on `<subject>.*`, with no Seneca in between. */
export function listenForRegistry(
  settings: NatsSettings,
  plan: Omit<ListenPlan, 'subjects' | 'micro'>,
): Promise<NatsListener> {
  const endpoint = new Endpoint('role:registry', `${settings.subject}.*`)
  return NatsListener.start(settings, {
    ...plan,
    subjects: [endpoint.subject],
    micro: new MicroService('registry', [endpoint]),
    handle: (...call) => endpoint.measure(() => plan.handle(...call)),
  })
}
