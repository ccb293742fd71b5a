import { checkOptions, TEXT } from '../../base/option-rules'

export interface HttpOptions {
  token?: string
}

export function checkHttpOptions(given: unknown): HttpOptions {
  return checkOptions<HttpOptions>(given, { token: TEXT }, 'http')
}
