import { RegistryError } from '../base/errors'
import type { HttpOptions } from '../remote/http/options'
import type { Backend } from './backend'

export function httpBackend(
  url: string,
  options: HttpOptions | undefined,
  timeout: number,
): Promise<Backend> {
  return Promise.reject(
    new RegistryError('unsupported', `Not built yet: ${url} ${timeout} ${typeof options}`),
  )
}
