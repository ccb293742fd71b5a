import assert from 'node:assert/strict'
import type { ErrorCode } from '../../base/errors'
import { sleep } from '../../base/time'
import type { Registry } from '../../client/registry'
import type { Options } from '../../setup/options'

export interface Clients {
  registry: Registry
  /** A second client of the same tree, or the same client where the store has only one. */
  other: Registry
  /** One more client, with options of its own. */
  open: (options?: Options) => Promise<Registry>
}

export interface Case {
  name: string
  run: (clients: Clients) => Promise<void>
  /** True where the test needs clients with different options on one tree. */
  twoClients?: boolean
}

export function cases(
  group: string,
  tests: Record<string, Case['run']>,
  twoClients = false,
): Case[] {
  return Object.entries(tests).map(([name, run]) => ({
    name: `${group}: ${name}`,
    run,
    twoClients,
  }))
}

export function refused(call: Promise<unknown>, code: ErrorCode, message = /./): Promise<void> {
  return assert.rejects(call, { code, message })
}

export function fill(registry: Registry, values: Record<string, unknown>): Promise<void> {
  return registry.setMany(Object.entries(values).map(([key, value]) => ({ key, value })))
}

export function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index))
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = []
  for await (const item of items) all.push(item)
  return all
}

const PATIENCE_MS = 20_000

/** Repeats a check until it passes, and gives its last failure if it never does. */
export async function eventually(check: () => unknown): Promise<void> {
  for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(5)) {
    try {
      return void (await check())
    } catch (error) {
      if (Date.now() > deadline) throw error
    }
  }
}

/** Sets a key, and returns once its time has passed. */
export async function setExpired(registry: Registry, key: string, value: unknown): Promise<void> {
  await registry.set(key, value, { ttl: 1 })
  await sleep(3)
}
