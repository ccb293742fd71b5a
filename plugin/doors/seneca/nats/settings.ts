import { invalidArgument } from '../../../base/errors'
import { type NatsOptions, type NatsSettings, natsSettings } from '../../../backends/nats/options'
import type { Message } from '../types'

export function settingsOf({ url = 'nats://127.0.0.1:4222', nats }: Message): NatsSettings {
  if (typeof url !== 'string') throw invalidArgument('The option "url" must be text.')
  return natsSettings(url, nats as NatsOptions)
}
