import { codeOf } from '../../base/errors'
import type { Agents, Request } from './agents'
import { type Pair, pathOf } from './format'

export interface Listing<T> {
  items: T[]
  /** Consul's index of the last change among them. */
  index: number
}

/**
 * The pairs, or the names, that start with `start`. Consul stores any name, but refuses a URL with
 * a character that its Go release deems unprintable, such as a no-break space or a new emoji. Then
 * this asks for the ASCII part of `start`, and picks from that.
 */
export async function listNames<T extends Pair | string>(
  agents: Agents,
  start: string,
  request: Omit<Request, 'method' | 'path'>,
): Promise<Listing<T>> {
  async function list(prefix: string): Promise<Listing<T>> {
    const path = pathOf(prefix)
    const { status, body, index } = await agents.send({ method: 'GET', path, ...request })
    return { items: status === 404 ? [] : (JSON.parse(body) as T[]), index }
  }

  try {
    return await list(start)
  } catch (error) {
    if (codeOf(error) !== 'unsupported') throw error
  }
  // Without dots at its end, which could make a "." or ".." segment.
  const { items, index } = await list(start.replace(/\.{0,2}[^ -~].*/s, ''))
  const nameOf = (item: Pair | string): string => (typeof item === 'string' ? item : item.Key)
  return { items: items.filter((item) => nameOf(item).startsWith(start)), index }
}
