import { RegistryError } from '../../base/errors'
import type { Store } from '../store'

export function sqliteStore(url: string, timeout: number): Promise<Store> {
  return Promise.reject(new RegistryError('unsupported', `Not built yet: ${url} ${timeout}`))
}
