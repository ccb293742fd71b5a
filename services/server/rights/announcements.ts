/* Whoever announces a pin gets its messages, so a right to one service must not be a right to any pin. */

import { type Entry, RegistryError } from '../../../plugin/api'
import {
  type Attempt,
  describe,
  isRecord,
  isWrapper,
  parseStandby,
  prefixOf,
  quote,
  ROOT,
  SERVICES,
  STANDBY,
} from '../../../plugin/internal'
import { isWithin, parsePin, type Pin } from './pins'
import { reachOf } from './reach'
import { ANY_PIN, type Rights } from './rights'

type Item = Pick<Entry, 'key' | 'value' | 'error'>

const LIST_IT = 'List it under "pins" in the tokens file.'
const ALLOW_ANY = `That needs pins: ['${ANY_PIN}'] in the tokens file.`

export function checkAnnouncements(attempt: Attempt, rights: Rights, namespace: string): void {
  const call = attempt.checked()
  const { command, args } = call
  if (rights.pins?.includes(ANY_PIN)) return
  for (const draft of command.values.written(args)) {
    const key = draft.key.slice(prefixOf(namespace).length)
    for (const { branch, below } of placesOf(key)) {
      const isStandby = below.length === 3 && below[2] === STANDBY
      const allowed = (below.length === 2 || isStandby) && pinsAllowed(rights, branch)
      if (!allowed) continue
      const stored: Item = { key: draft.key, value: JSON.parse(draft.json) }
      const { value, error } = attempt.view?.item(stored) ?? stored
      if ((error ?? isWrapper(value)) && mustSee(rights, branch))
        throw denied(
          `The service cannot see which pins ${quote(key)} announces, since a codec encoded it. ${ALLOW_ANY}`,
        )
      checkPins(isStandby ? parseStandby(value).value : value, allowed)
    }
  }
  if (!command.values.restores) return
  for (const key of reachOf(call, namespace).writes) {
    const branches = key === ROOT ? [SERVICES] : placesOf(key).map(({ branch }) => branch)
    if (branches.some((branch) => mustSee(rights, branch)))
      throw denied(`A rollback of ${quote(key)} could announce any pin. ${ALLOW_ANY}`)
  }
}

function checkPins(value: unknown, allowed: Pin[]): void {
  if (!isRecord(value) || !Array.isArray(value.pins)) return
  for (const text of value.pins) {
    const pin = parsePin(text)
    if (!pin)
      throw denied(
        `This token may announce only plain pins, such as "role:shop,cmd:*", with quotes around a value that has other signs; got ${describe(text)}.`,
      )
    if (!allowed.some((wider) => isWithin(pin, wider)))
      throw denied(`This token may not announce the pin ${describe(text)}. ${LIST_IT}`)
  }
}

/** Each `services` that a key is in. A client may have a namespace of its own. */
function placesOf(key: string): { branch: string; below: string[] }[] {
  if (!key.includes(SERVICES)) return []
  const segments = key.split('/')
  return segments.flatMap((segment, at) =>
    segment === SERVICES
      ? { branch: segments.slice(0, at + 1).join('/'), below: segments.slice(at + 1) }
      : [],
  )
}

/** A deeper `services` that a token may write whole is far more likely a part of its settings. */
function mustSee(rights: Rights, services: string): boolean {
  return !rights.mayWrite(services) || (services === SERVICES && rights.pins !== undefined)
}

/** Undefined for any pin. */
function pinsAllowed(rights: Rights, services: string): Pin[] | undefined {
  if (rights.pins) return rights.pins.map((text) => parsePin(text) as Pin)
  if (rights.mayWrite(services)) return undefined
  return rights.write
    .filter((key) => key.startsWith(prefixOf(services)))
    .map((key) => key.slice(prefixOf(services).length).split('/')[0])
    .filter((name) => !name.includes('?'))
    .map((name) => new Map([['role', name]]))
}

function denied(message: string): RegistryError {
  return new RegistryError('denied', message)
}
