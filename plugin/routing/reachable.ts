import { networkInterfaces } from 'node:os'
import type { Rule } from '../base/option-rules'

export const HOST: Rule = [
  'a host name or an IP address',
  (given) => typeof given === 'string' && /^[\w.:-]{1,253}$/.test(given),
]

const EVERY_INTERFACE = ['0.0.0.0', '::']

/** A listener on every interface is announced by this machine's first outward address. */
export function reachable(bound: unknown): string {
  if (typeof bound === 'string' && bound !== '' && !EVERY_INTERFACE.includes(bound)) return bound
  const outward = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, address }) => !internal && !/^(169\.254\.|fe80:)/i.test(address))
  const ipv4 = outward.find(({ family }) => family === 'IPv4')
  return (ipv4 ?? (bound === '0.0.0.0' ? undefined : outward[0]))?.address ?? '127.0.0.1'
}
