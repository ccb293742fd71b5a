import type { Command } from 'commander'
import { connect, type Entry, type Options, type Registry } from '../../plugin/api'
import { quote, spelled, sectionNameOf } from '../../plugin/internal'
import { pagesOf } from '../transfer/pages'
import { urlsIn } from '../transfer/store-options'
import { Exit, MISSING } from './exit'
import { libraryOptions } from './store-flags'

/** The library's options, with the flags that only a client has. */
export async function clientOptions(command: Command): Promise<Options> {
  const options = await libraryOptions(command)
  const { token, timeout } = command.opts<{ token?: string; timeout?: string }>()
  return withToken(timeout === undefined ? options : { ...options, timeout }, token)
}

/** The token is for the service that is the store, or else for a mounted one. */
export function withToken(options: Options, token: string | undefined): Options {
  if (!token) return options
  const services = [options.store, ...urlsIn(options.mounts)].map((store) => sectionNameOf(store))
  return services.find((name) => name === 'http' || name === 'nats') === 'nats'
    ? { ...options, nats: { ...options.nats, serviceToken: token } }
    : { ...options, http: { ...options.http, token } }
}

export async function using<T>(
  options: Options,
  job: (registry: Registry) => Promise<T>,
): Promise<T> {
  const registry = await connect(options)
  try {
    return await job(registry)
  } finally {
    await registry.close()
  }
}

export async function withRegistry(
  command: Command,
  job: (registry: Registry) => Promise<void>,
): Promise<void> {
  return using(await clientOptions(command), job)
}

/** For a command that found nothing at or below a key. The root is never missing. */
export function refuseMissing(key: string | undefined): void {
  if (spelled(key) !== '') throw new Exit(MISSING, `There is no key ${quote(spelled(key))}.`)
}

/** The entries of a branch that must exist. */
export async function* pagesIn(
  registry: Registry,
  key: string | undefined,
): AsyncGenerator<Entry[]> {
  let found = false
  for await (const page of pagesOf(registry, key)) {
    found = true
    yield page
  }
  if (!found) refuseMissing(key)
}
