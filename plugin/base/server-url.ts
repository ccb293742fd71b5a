import { invalidArgument, quote } from './errors'
import { refuseUnset } from './option-rules'

export interface ServerUrl {
  scheme: string
  /** Each as `host:port`. */
  addresses: string[]
  user?: string
  password?: string
  /** Decoded, without the slashes around it. */
  path: string
  query: Record<string, string>
}

const SHAPE = /^([a-z][a-z\d+.-]*):\/\/(?:([^/?#]*)@)?([^/?#]*)([^?#]*)(?:\?([^#]*))?$/i

/** Like `new URL`, but takes several hosts with commas between them. Never shows credentials. */
export function parseServerUrl(url: string, defaultPort: number, defaultHost = ''): ServerUrl {
  const parts = SHAPE.exec(url)
  if (!parts) throw invalidArgument('The URL of a server must look like scheme://host:port/path.')
  const [, scheme, credentials, hosts, path, query] = parts as (string | undefined)[]
  refuseUnset(hosts || defaultHost, "The URL's host", 'write 127.0.0.1')
  const [user, password] = credentials ? credentials.split(/:(.*)/s, 2).map(decode) : []
  return {
    scheme: String(scheme).toLowerCase(),
    addresses: (hosts || defaultHost).split(',').map((host) => parseAddress(host, defaultPort)),
    user,
    password,
    path: decode(path ?? '').replace(/^\/+|\/+$/g, ''),
    query: Object.fromEntries(new URLSearchParams(query)),
  }
}

export function parseAddress(address: string, defaultPort: number): string {
  const parts = /^([\w.-]+|\[[\da-f:.]+\])(?::(\d{1,5}))?$/i.exec(address)
  const port = Number(parts?.[2] ?? defaultPort)
  if (parts && port >= 1 && port <= 65535) return `${parts[1]}:${port}`
  // What follows a colon may be a password that had an unescaped slash in it.
  const host = quote(address.replace(/^.*@/s, '').replace(/:.*/s, ':…'))
  throw invalidArgument(`The address ${host} must be host:port, with a port from 1 to 65535.`)
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    throw invalidArgument('The URL of a server has a stray "%". Write it as %25.')
  }
}
