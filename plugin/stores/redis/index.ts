import { RegistryError } from '../../base/errors'
import type { Store } from '../store'
import type { RedisOptions } from './options'

export function redisStore(
  url: string,
  options: RedisOptions | undefined,
  timeout: number,
): Promise<Store> {
  return Promise.reject(
    new RegistryError('unsupported', `Not built yet: ${url} ${timeout} ${typeof options}`),
  )
}
