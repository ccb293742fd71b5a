import { invalidArgument, quote } from '../base/errors'
import { checkOptions, listOf, type Rule, TEXT } from '../base/option-rules'
import { isRecord } from '../base/values'
import { isWeight, textsIn, traitsOf } from '../coordination/instances'
import { parseModel } from '../doors/seneca/model'
import type { Message } from '../doors/seneca/types'
import { isPointToPoint } from './channels/transport-client'
import { HOST, reachable } from './reachable'
import type { Address, Announcement } from './types'

const PORT: Rule = [
  'a port from 1 to 65535',
  (given) => Number.isInteger(given) && (given as number) > 0 && (given as number) < 65_536,
]
const ADDRESS_RULES: Record<keyof Address, Rule> = {
  type: ['a name', (given) => typeof given === 'string' && /^[\w.-]{1,64}$/.test(given)],
  host: HOST,
  port: PORT,
  path: [
    'text that starts with a slash and has no spaces',
    (given) => typeof given === 'string' && /^\/\S*$/.test(given),
  ],
  protocol: ['http or https', (given) => given === 'http' || given === 'https'],
  url: ['a NATS URL', (given) => typeof given === 'string' && /^nats:\/\/[^@\s]+$/i.test(given)],
}
const TRAIT_RULES: Record<'weight' | 'tags' | 'zone', Rule> = {
  weight: ['a number from 0 to 1,000,000', isWeight],
  tags: listOf(TEXT),
  zone: TEXT,
}
const ANNOUNCE_RULES: Record<keyof Announce, Rule> = { host: HOST, port: PORT, ...TRAIT_RULES }

/** The option `announce` of a `listen`. */
type Announce = Pick<Announcement, 'host' | 'port' | 'weight' | 'tags' | 'zone'>

/** What `registry/nats` gives for a `listen`. NATS sends it messages whatever the registry says. */
interface BusListener {
  /** The id to register under, which ends the subjects that are its own. */
  instance?: string
  /** Begins or ends taking its share of the messages. */
  serve?: (takesItsShare: boolean) => void
  /** Stops it, and lets it finish. */
  drain?: () => Promise<void>
}

/** One `listen` that has begun: its arguments, and its transport's reply. */
export interface Listening {
  config: Message
  result: Message & BusListener
}

/** What to tell others of a listener, or undefined if it is not for them. Fields go in by name. */
export function announcementOf(
  listening: Listening,
  defaults: { host?: string; zone?: string; natsUrl?: unknown },
): Announcement | undefined {
  const { config, result } = listening
  const type = String(config.type)
  const pins = [config.pins ?? config.pin ?? []].flat().map(pinText).filter(Boolean)
  const model = parseModel(config.model) === 'observe' ? ('observe' as const) : undefined
  const isPrivate = config.announce === false
  const given = announceOf(config)
  const { weight, tags, zone = defaults.zone } = given
  const wishes = { weight, tags, zone: given.zone }
  // `registry/nats` reaches its observers by itself.
  const choosing = type === 'nats' ? wishes : { ...wishes, model }
  if (pins.length === 0 || isPrivate) return refuse(choosing, 'a listener that is not announced')

  if (model) refuse({ weight }, 'an observer, which gets every message')
  const address = addressOf(listening, given, defaults, pins[0])
  if (!address.port && !result.instance)
    refuse(choosing, `a ${type} listener with no address of its own`)
  checkAddress(address, pins[0])
  const envelope = isPointToPoint(type) || undefined
  const forwards = config.forward === true || undefined
  const traits = Object.entries({ model, weight, tags, zone, envelope, forwards }).filter(
    ([, value]) => value !== undefined,
  )
  return { pins, ...address, ...Object.fromEntries(traits) }
}

/** `weight`, `tags` and `zone` may stand in `announce`, or beside it. */
function announceOf({ announce, weight, tags, zone }: Message): Announce {
  const inside = checkOptions<Announce>(
    announce === false ? {} : announce,
    ANNOUNCE_RULES,
    'announce',
  )
  const beside = checkOptions<Omit<Announce, 'host' | 'port'>>(
    { weight, tags, zone },
    TRAIT_RULES,
    'listen',
  )
  const twice = Object.keys(beside).find((name) => name in inside)
  if (!twice) return { ...inside, ...beside }
  throw invalidArgument(`The option "${twice}" is also in "announce". Keep one of the two.`)
}

function checkAddress(address: Address, pin: string): void {
  for (const [name, [wanted, accepts]] of Object.entries(ADDRESS_RULES)) {
    const value = address[name as keyof Address]
    if (value === undefined || accepts(value)) continue
    throw invalidArgument(
      `No caller could use the listener for ${quote(pin)}: its ${name} must be ${wanted}.`,
    )
  }
}

function refuse(options: Message, where: string): undefined {
  const name = Object.keys(options).find((each) => options[each] !== undefined)
  if (name) throw invalidArgument(`The option "${name}" cannot be honoured for ${where}.`)
}

function addressOf(
  { config, result }: Listening,
  given: Announce,
  defaults: { host?: string; natsUrl?: unknown },
  pin: string,
): Address {
  const type = String(config.type)
  if (type === 'nats') {
    refuse({ 'announce.host': given.host, 'announce.port': given.port }, 'a nats listener')
    return { type, ...natsAddress(config.url ?? defaults.natsUrl) }
  }
  const port = given.port ?? Number(result.port)
  if (!port && isPointToPoint(type)) {
    throw invalidArgument(
      `The ${type} listener for ${quote(pin)} has no port to announce. On Seneca 4, give a ` +
        'tcp listener `path: null`. To keep a listener private, give it `announce: false`.',
    )
  }
  if (!port) return { type }
  const host = given.host ?? defaults.host ?? reachable(result.host ?? config.host)
  if (type !== 'web') return { type, host, port }
  const { path = '/act', protocol = 'http' } = config as Partial<Address>
  return { type, host, port, path, protocol }
}

/** An instance's value as an announcement, or undefined where it is something else. */
export function parseAnnouncement(value: unknown): Announcement | undefined {
  if (!isRecord(value) || !Array.isArray(value.pins) || value.type === undefined) return undefined
  const announcement: Message = { pins: textsIn(value.pins) }
  for (const [name, [, accepts]] of Object.entries(ADDRESS_RULES)) {
    if (value[name] === undefined) continue
    if (!accepts(value[name])) return undefined
    announcement[name] = value[name]
  }
  // Without them, a transport would fall back on its default address.
  const needsAddress = value.type === 'web' || value.type === 'tcp'
  if (needsAddress && !(value.host && value.port)) return undefined
  const { weight, tags, zone } = traitsOf(value)
  const model = value.model === 'observe' ? 'observe' : undefined
  const beside = textsIn(value.beside)
  const [envelope, forwards] = [
    value.envelope === true || undefined,
    value.forwards === true || undefined,
  ]
  return {
    ...(announcement as unknown as Announcement),
    envelope,
    forwards,
    model,
    weight,
    tags,
    zone,
    beside,
  }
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
