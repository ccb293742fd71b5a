/*
 * How instances are stored. One that takes calls is `services/<service>/<id>`. One that is sick or
 * drained is not, so that every version passes it over: its value waits in `<id>/.standby`.
 */

import type { Key } from '../base/keys'
import { isRecord } from '../base/values'
import type { Entry } from '../engine/replies'
import { parseSegment } from './arguments'

export const SERVICES = 'services'
/** `{ value, reason? }`, kept alive as the instance's own key would be. With a reason, it is sick. */
export const STANDBY = '.standby'
/** There from `drain` until `resume`. */
export const DRAINED = '.drained'

export type Health = 'healthy' | 'sick' | 'drained'

export interface Standby {
  value: unknown
  reason?: string
}

/** All that the registry knows of one instance. */
export interface Status extends Pick<Entry, 'value' | 'expiresAt' | 'error'> {
  service: string
  id: string
  health: Health
  reason?: string
}

export function branchOf(service: Key): string {
  return `${SERVICES}/${parseSegment(service, 'service name')}`
}

export function keyOf(service: Key, id: Key): string {
  return `${branchOf(service)}/${parseSegment(id, 'instance id')}`
}

export function parseStandby(given: unknown): Standby {
  const { value, reason } = isRecord(given) ? given : ({} as Record<string, unknown>)
  return typeof reason === 'string' ? { value, reason } : { value }
}

/** The instances among entries below `services`, in their order. */
export function statusesOf(entries: Iterable<Entry>): Status[] {
  const found = new Map<string, Status>()
  const drained = new Set<string>()
  for (const { key, value, expiresAt, error } of entries) {
    const [, service, id, part, deeper] = key.split('/') as (string | undefined)[]
    if (!service || !id || deeper) continue
    const name = `${service}/${id}`
    if (part === DRAINED) drained.add(name)
    else if (!part) found.set(name, { service, id, value, expiresAt, error, health: 'healthy' })
    else if (part === STANDBY && !found.has(name)) {
      const standby = parseStandby(value)
      const health = standby.reason === undefined ? 'drained' : 'sick'
      found.set(name, { service, id, ...standby, expiresAt, error, health })
    }
  }
  return [...found].map(([name, each]) =>
    drained.has(name) ? { ...each, health: 'drained' } : each,
  )
}

/** What an instance's value says of it. Any program may have written it, so what is unfit is left out. */
export function traitsOf(value: unknown): Traits {
  const { host, port, weight, tags, zone } = isRecord(value) ? value : ({} as Partial<Traits>)
  return {
    host: typeof host === 'string' ? host : undefined,
    port: isPort(port) ? Number(port) : undefined,
    weight: isWeight(weight) ? weight : 1,
    tags: textsIn(tags),
    zone: typeof zone === 'string' ? zone : undefined,
  }
}

export interface Traits {
  host?: string
  port?: number
  weight: number
  tags: string[]
  zone?: string
}

export function textsIn(given: unknown): string[] {
  return Array.isArray(given)
    ? given.filter((each): each is string => typeof each === 'string')
    : []
}

function isPort(given: unknown): boolean {
  const text = typeof given === 'string' || typeof given === 'number' ? `${given}` : ''
  return /^\d{1,5}$/.test(text) && Number(text) < 65_536
}

export function isWeight(given: unknown): given is number {
  return typeof given === 'number' && given >= 0 && given <= 1_000_000
}
