import { quote, RegistryError } from '../../base/errors'
import type { Limits } from '../../base/limits'
import { formatPath, tagOf } from '../../base/values'
import { isSameBytes } from './platform'

/* Kinds go by name and not by prototype, because Jest and `vm` have their own Object, Map and Date. */

type Path = (string | number)[]
type Members = [step: string | number, member: unknown][]

function kindOf(value: unknown): string {
  if (typeof value !== 'object' || value === null)
    return value == null ? String(value) : typeof value
  const prototype = Object.getPrototypeOf(value) as { constructor?: { name: string } } | null
  return prototype?.constructor?.name ?? 'Object'
}

/** All that an object holds, as values that can be compared one by one. */
function membersOf(value: object): Members {
  if (ArrayBuffer.isView(value) || tagOf(value) === 'ArrayBuffer') return []
  const members: Members = Object.entries(value).filter(([, member]) => member !== undefined)
  if (Array.isArray(value)) {
    for (const member of members)
      if (/^\d+$/.test(member[0] as string)) member[0] = Number(member[0])
    return [...members, ['length', value.length]]
  }
  return [...members, ...hiddenMembersOf(value)]
}

function hiddenMembersOf(value: object): Members {
  const fields = (...names: string[]): Members =>
    names.map((name) => [name, (value as Record<string, unknown>)[name]])
  switch (tagOf(value)) {
    case 'Map':
    case 'Set':
      return [...[...(value as Set<unknown>)].entries(), ...fields('size')]
    case 'RegExp':
      return fields('source', 'flags')
    case 'Error':
      return fields('name', 'message', 'cause')
    case 'Date':
    case 'Number':
    case 'String':
    case 'Boolean':
    case 'BigInt':
      return [['valueOf', value.valueOf()]]
    default:
      return []
  }
}

function bytesOf(value: object): Uint8Array | undefined {
  if (ArrayBuffer.isView(value))
    return new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
  return tagOf(value) === 'ArrayBuffer' ? new Uint8Array(value as ArrayBuffer) : undefined
}

function refuse(path: Path, problem: string): RegistryError {
  return new RegistryError(
    'invalid_value',
    `${formatPath('value', path)} ${problem}. Convert it or leave it out.`,
  )
}

/** Refuses what no format holds, and what is far too large, before a format sees it. */
export function checkEncodable(value: unknown, { valueDepth, decodedBytes }: Limits): void {
  const path: Path = []
  const holders: object[] = []
  let budget = decodedBytes

  function visit(item: unknown): void {
    if (typeof item === 'function' || typeof item === 'symbol')
      throw refuse(path, `is a ${typeof item}`)
    const isObject = typeof item === 'object' && item !== null
    budget -=
      typeof item === 'string' || Array.isArray(item)
        ? item.length
        : isObject
          ? (bytesOf(item)?.length ?? 1)
          : 0
    if (budget < 0) throw tooLarge(`${decodedBytes} bytes`)
    if (!isObject) return
    if (holders.includes(item)) throw refuse(path, 'is a cycle')
    const members = membersOf(item)
    if (holders.push(item) > valueDepth) throw tooLarge(`${valueDepth} levels`)
    for (const [step, member] of members) {
      path.push(step)
      visit(member)
      path.pop()
    }
    holders.pop()
  }

  if (value === undefined) throw refuse(path, 'is undefined')
  visit(value)
}

export function tooLarge(limit: string): RegistryError {
  return new RegistryError('too_large', `The value has over ${limit}. Split it over several keys.`)
}

/** Refuses a value that a format brings back as another. This holds for users' own formats too. */
export function checkSame(value: unknown, copy: unknown, format: string, path: Path = []): void {
  const changed = (): RegistryError => {
    const [before, after] = [kindOf(value), kindOf(copy)]
    return refuse(
      path,
      `would come back from the ${quote(format)} format changed (${before}${before === after ? '' : ` to ${after}`})`,
    )
  }
  if (Object.is(value, copy)) return
  if (typeof value !== 'object' || value === null || kindOf(value) !== kindOf(copy)) throw changed()
  const bytes = bytesOf(value)
  if (bytes && !isSameBytes(bytes, bytesOf(copy as object) ?? new Uint8Array())) throw changed()

  const [members, copied] = [new Map(membersOf(value)), new Map(membersOf(copy as object))]
  for (const step of new Set([...members.keys(), ...copied.keys()])) {
    path.push(step)
    checkSame(members.get(step), copied.get(step), format, path)
    path.pop()
  }
}
