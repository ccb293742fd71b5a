import { networkInterfaces } from 'node:os'
import { invalidArgument, quote } from '../base/errors'
import { checkOptions, type Rule } from '../base/option-rules'
import { isRecord } from '../base/values'
import type { Message } from '../doors/seneca/types'
import type { Address, Announcement } from './types'

export const HOST: Rule = [
  'a host name or an IP address',
  (given) => typeof given === 'string' && /^[\w.:-]{1,253}$/.test(given),
]
const PORT: Rule = [
  'a port from 1 to 65535',
  (given) => Number.isInteger(given) && (given as number) > 0 && (given as number) < 65_536,
]
const ADDRESS_RULES: Record<keyof Address, Rule> = {
  type: ['a name', (given) => typeof given === 'string' && /^[\w.-]{1,64}$/.test(given)],
  host: HOST,
  port: PORT,
  path: ['a path', (given) => typeof given === 'string' && /^\/\S*$/.test(given)],
  protocol: ['http or https', (given) => given === 'http' || given === 'https'],
  url: ['a NATS URL', (given) => typeof given === 'string' && /^nats:\/\/[^@\s]+$/i.test(given)],
}
const EVERY_INTERFACE = ['0.0.0.0', '::']

/** One `listen` that has begun: its arguments, and its transport's reply. */
export interface Listening {
  config: Message
  /** `drain` stops a listener that gets messages whatever the registry says, and lets it finish. */
  result: Message & { drain?: () => Promise<void> }
}

/** What to tell others of a listener, or undefined if it is not for them. Fields go in by name. */
export function announcementOf(
  { config, result }: Listening,
  defaults: { host?: string; natsUrl?: unknown },
): Announcement | undefined {
  const pins = [config.pins ?? config.pin ?? []].flat().map(pinText).filter(Boolean)
  if (pins.length === 0 || config.announce === false) return undefined
  const rules = { host: HOST, port: PORT }
  const given = checkOptions<Pick<Address, 'host' | 'port'>>(config.announce, rules, 'announce')
  const type = String(config.type)
  if (type === 'nats') return { pins, type, ...natsAddress(config.url ?? defaults.natsUrl) }

  const port = given.port ?? Number(result.port)
  if (!port && (type === 'web' || type === 'tcp')) {
    throw invalidArgument(
      `The ${type} listener for ${quote(pins[0])} has no port to announce. On Seneca 4, give a ` +
        'tcp listener `path: null`. To keep a listener private, give it `announce: false`.',
    )
  }
  if (!port) return { pins, type }
  const host = given.host ?? defaults.host ?? reachable(result.host ?? config.host)
  if (type !== 'web') return { pins, type, host, port }
  const { path = '/act', protocol = 'http' } = config as Partial<Address>
  return { pins, type, host, port, path, protocol }
}

/** An instance's value as an announcement, or undefined where it is something else. */
export function parseAnnouncement(value: unknown): Announcement | undefined {
  if (!isRecord(value) || !Array.isArray(value.pins) || value.type === undefined) return undefined
  const announcement: Message = { pins: value.pins.filter((pin) => typeof pin === 'string') }
  for (const [name, [, accepts]] of Object.entries(ADDRESS_RULES)) {
    if (value[name] === undefined) continue
    if (!accepts(value[name])) return undefined
    announcement[name] = value[name]
  }
  // Without them, a transport would fall back on its default address.
  const needsAddress = value.type === 'web' || value.type === 'tcp'
  if (needsAddress && !(value.host && value.port)) return undefined
  return announcement as unknown as Announcement
}

function pinText(pin: unknown): string {
  if (!isRecord(pin)) return typeof pin === 'string' ? pin.trim() : ''
  const word = (text: string): string =>
    /^([A-Za-z_*?][\w*?.-]*|0|[1-9]\d{0,14})$/.test(text) ? text : JSON.stringify(text)
  return Object.entries(pin)
    .map(([name, value]) => `${word(name)}:${word(String(value))}`)
    .join(',')
}

function natsAddress(url: unknown): Pick<Address, 'url'> {
  if (typeof url !== 'string') return {}
  // Up to the last "@", whatever a password holds.
  return { url: url.replace(/\/\/.*@/s, '//') }
}

/** A listener on every interface is announced by this machine's first outward address. */
function reachable(bound: unknown): string {
  if (typeof bound === 'string' && bound !== '' && !EVERY_INTERFACE.includes(bound)) return bound
  const outward = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, address }) => !internal && !/^(169\.254\.|fe80:)/i.test(address))
  const ipv4 = outward.find(({ family }) => family === 'IPv4')
  return (ipv4 ?? (bound === '0.0.0.0' ? undefined : outward[0]))?.address ?? '127.0.0.1'
}
