import { BlockList, isIP } from 'node:net'

const LOOPBACK = new BlockList()
LOOPBACK.addSubnet('127.0.0.0', 8)
LOOPBACK.addAddress('::1', 'ipv6')

export function isLoopback(address: string): boolean {
  const family = isIP(address)
  return family !== 0 && LOOPBACK.check(address, family === 4 ? 'ipv4' : 'ipv6')
}

/** Whether an address stands for all of the machine's own. */
export function isWildcard(address: string): boolean {
  return address === '0.0.0.0' || address === '::'
}

/** The name or address in `host[:port]`, in lower case. Undefined where it is malformed. */
export function hostNameOf(host: string): string | undefined {
  const parts = /^(?:([\w.-]{1,255})|\[([\da-f:.]{2,45})\])(?::\d{1,5})?$/i.exec(host)
  return (parts?.[1]?.replace(/\.$/, '') ?? parts?.[2])?.toLowerCase()
}
