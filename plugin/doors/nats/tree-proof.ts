/*
 * The proof that two services hold one tree. One writes a random mark into each of its stores, and the
 * other must find it in its own. No name or id could do that, since a copied file has the same ones.
 */
import { createHash, randomUUID } from 'node:crypto'
import type { Place } from '../../backends/backend'
import { allOf, ignore } from '../../base/awaitable'
import { codeOf, invalidArgument, messageOf, quote, RegistryError } from '../../base/errors'
import { prefixOf } from '../../base/keys'
import { backgroundTimer, sleep, steadyNow } from '../../base/time'
import { callOf } from '../../commands/table'
import type { EntryPage, Info } from '../../engine/replies'
import { HIDDEN } from '../../stores/hidden'

/**
 * `find` asks for the challenger's marks. Where it may not write those, `show` asks for the other's
 * own marks and samples, and `tidy` ends that.
 */
export const STEPS = ['find', 'show', 'tidy'] as const

export interface Challenge {
  nonce: string
  step: (typeof STEPS)[number]
}

/** What a service can show of a store in which it may not write or read a mark. */
interface Sample {
  location?: string
  /** A hash of the key and the version of each of its first entries. */
  entries: string[]
}

/** For one store. */
interface Finding {
  mount: string
  /** Missing where the mark may not be read. */
  found?: boolean
  isWritten?: boolean
  sample?: Sample
}

export type Proof = { stores: Finding[] } | { error: string }

/** Rejects if no answer comes. */
export type Ask = (challenge: Challenge) => Promise<Proof>

/** Within the time that the other service waits. */
const ANSWER_MS = 2000
const SHOWN_MS = 15_000
/** A store may be set to allow outdated reads. */
const LOOKS = { count: 4, pauseMs: 150 }
const SAMPLED_KEYS = 16
/** Behind a service the mark is an ordinary key, which must go even if its writer dies. */
const MARK_TTL_MS = 60_000

/** Rejects with `invalid_argument` if the trees differ, and with `unavailable` if that cannot be told now. */
export async function proveSameTree(
  places: readonly Place[],
  ask: Ask,
  timeout: number,
): Promise<void> {
  const nonce = randomUUID()
  const deadline = (): number => steadyNow() + timeout
  const marks = places.map((place) => markIn(place, nonce))
  const findingsOf = async (step: Challenge['step']): Promise<Finding[]> => {
    const proof = await ask({ nonce, step })
    if ('error' in proof) throw notYet(`It cannot use its store: ${proof.error}`)
    const findings = places.map((place) =>
      proof.stores.find(({ mount }) => mount === nameOf(place)),
    )
    if (proof.stores.length === places.length && findings.every((each) => each !== undefined))
      return findings
    throw invalidArgument('it has other mounts')
  }
  let wereShown = false
  try {
    const isWritten = await allOf(marks.map((mark) => unlessDenied(mark.write(deadline()))))
    const findings = await findingsOf('find')
    const unproven = [...places.keys()].filter((i) => {
      if (isWritten[i] && findings[i].found === false) throw differs(places[i])
      return !findings[i].found
    })
    if (unproven.length === 0) return
    wereShown = true
    const shown = await findingsOf('show')
    for (const i of unproven) {
      const found = shown[i].isWritten && (await lookFor(marks[i], deadline()))
      if (found === false) throw differs(places[i])
      if (!found) compare(places[i], await sampleOf(places[i], deadline()), shown[i])
    }
  } finally {
    await Promise.allSettled([
      ...marks.map((mark) => mark.remove(deadline())),
      wereShown && ask({ nonce, step: 'tidy' }),
    ])
  }
}

export async function answerChallenge(
  places: readonly Place[],
  { nonce, step }: Challenge,
): Promise<Proof> {
  const deadline = steadyNow() + ANSWER_MS
  const findingIn = async (place: Place): Promise<Finding> => {
    const [mount, mark] = [nameOf(place), markIn(place, nonce)]
    if (step === 'find') return { mount, found: await lookFor(mark, deadline) }
    if (step === 'tidy') return (await unlessDenied(mark.remove(deadline)), { mount })
    const isWritten = await unlessDenied(mark.write(deadline))
    // Whoever asked may never tidy up.
    const tidy = (): void => void mark.remove(steadyNow() + ANSWER_MS).catch(ignore)
    if (isWritten) backgroundTimer(tidy, SHOWN_MS)
    return { mount, isWritten, sample: await sampleOf(place, deadline) }
  }
  try {
    return { stores: await allOf(places.map(findingIn)) }
  } catch (error) {
    return { error: messageOf(error) }
  }
}

async function lookFor(mark: Mark, deadline: number): Promise<boolean | undefined> {
  for (let looks = 1; ; looks++) {
    const found = await unlessDenied(mark.isThere(deadline))
    if (found !== false || looks === LOOKS.count) return found
    await sleep(LOOKS.pauseMs)
  }
}

interface Mark {
  write(deadline: number): Promise<true>
  isThere(deadline: number): Promise<boolean>
  remove(deadline: number): Promise<unknown>
}

/** Its value is the namespace, since two namespaces of one store are two trees. */
function markIn({ backend, key: namespace }: Place, nonce: string): Mark {
  const { store } = backend
  const json = JSON.stringify(namespace)
  if (store) {
    const key = `${HIDDEN}/replicas/${nonce}`
    return {
      async write(deadline) {
        await store.commit({ checks: [], writes: [{ type: 'set', key, json }] }, deadline)
        return true
      },
      isThere: async (deadline) => (await store.read([key], deadline))[0]?.json === json,
      remove: async (deadline) =>
        store.commit({ checks: [], writes: [{ type: 'remove', key }] }, deadline),
    }
  }
  const key = `${prefixOf(namespace)}.replicas/${nonce}`
  return {
    async write(deadline) {
      await backend.run(callOf('set', { key, json, ttl: MARK_TTL_MS }, deadline))
      return true
    },
    isThere: async (deadline) =>
      ((await backend.run(callOf('info', { key, peek: true }, deadline))) as Info).found,
    remove: async (deadline) => await backend.run(callOf('remove', { key }, deadline)),
  }
}

async function sampleOf({ backend, key }: Place, deadline: number): Promise<Sample> {
  const read = async (): Promise<EntryPage> =>
    (await backend.run(callOf('entries', { key, limit: SAMPLED_KEYS }, deadline))) as EntryPage
  const [page, location] = await Promise.all([
    unlessDenied(read()),
    backend.store?.location && unlessDenied(backend.store.location(deadline)),
  ])
  const hashOf = (text: string): string => createHash('sha256').update(text).digest('base64')
  return {
    location: location && hashOf(`${location}\n${key}`),
    entries: page?.entries.map((entry) => hashOf(`${entry.version} ${entry.key}`)) ?? [],
  }
}

function compare(place: Place, own: Sample, { sample: other }: Finding): void {
  if (own.location && other?.location && own.location !== other.location) throw differs(place)
  const areEmpty = own.entries.length === 0 && other?.entries.length === 0
  if (areEmpty && own.location && other.location) return
  if (own.entries.some((entry) => other?.entries.includes(entry))) return
  throw notYet(
    `They may not share a mark in ${describePlace(place)}, and they see no entry in common. ` +
      'Give both the same store, and the right to write to it.',
  )
}

/** Credentials that are too narrow still let the proof go on. A store that is down or full does not. */
async function unlessDenied<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work
  } catch (error) {
    if (codeOf(error) === 'denied') return undefined
    throw notYet(messageOf(error))
  }
}

/** The mount's key, or `''` for the main store. */
function nameOf({ key, mount = key }: Place): string {
  return mount.slice(prefixOf(key).length)
}

function describePlace(place: Place): string {
  return nameOf(place) ? `the mount ${quote(nameOf(place))}` : 'the store'
}

function differs(place: Place): RegistryError {
  return invalidArgument(`it does not share ${describePlace(place)} or the namespace with this one`)
}

function notYet(cause: string): RegistryError {
  return new RegistryError('unavailable', cause)
}
