import { checkOptions, TEXT } from '../../base/option-rules'

export interface RedisOptions {
  password?: string
}

export function checkRedisOptions(given: unknown): RedisOptions {
  return checkOptions<RedisOptions>(given, { password: TEXT }, 'redis')
}
