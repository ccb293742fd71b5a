/* What both example services begin with. */

import Seneca from 'seneca'
import type { Registry } from '../../plugin/api'
import discovery from '../../plugin/discovery'
import registryPlugin from '../../plugin/index'

/** The part of Seneca that the examples use. Its own types make all of it `any`. */
export interface Instance {
  use(plugin: unknown, options: object): Instance
  message<Message>(pattern: string, action: (message: Message) => Promise<object>): Instance
  post<Reply>(pattern: string, message: object): Promise<Reply>
  listen(config: object): Instance
  export(name: 'registry/client'): Registry
  ready(): Promise<unknown>
  close(): Promise<void>
}

const { REGISTRY_STORE, REGISTRY_TOKEN, ANNOUNCE_HOST, HOST, PORT } = process.env

export function address(defaultPort: number): { host: string; port: number } {
  return { host: HOST || '127.0.0.1', port: PORT ? Number(PORT) : defaultPort }
}

/** In a project of your own, the plugins are `'registry'` and `'registry/discovery'`. */
export async function join(name: string, options: discovery.Options = {}): Promise<Instance> {
  const seneca = Seneca({ tag: name, legacy: false, log: 'warn' }) as Instance
  await seneca
    .use(registryPlugin, {
      store: REGISTRY_STORE ?? 'http://127.0.0.1:10101',
      http: { token: REGISTRY_TOKEN || undefined },
      nats: { serviceToken: REGISTRY_TOKEN || undefined },
    })
    .use(discovery, { host: ANNOUNCE_HOST || undefined, ...options })
    .ready()
  return seneca
}

/** Containers start in any order, and a service must not run on defaults by accident. */
export async function whenRegistryIsUp<T>(call: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await call()
    } catch (error) {
      if ((error as { code?: string }).code !== 'unavailable') throw error
      console.error(`Waiting for the registry. ${(error as Error).message}`)
      await new Promise((resolve) => setTimeout(resolve, 1000))
    }
  }
}

export function onStop(stop: () => Promise<void>): void {
  let stopping: Promise<void> | undefined
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => void (stopping ??= stop()))
}
