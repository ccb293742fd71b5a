import { allOf } from '../../base/awaitable'
import { partlyWritten, RegistryError } from '../../base/errors'
import { isKey, prefixOf, ROOT } from '../../base/keys'
import type { StoreCommit, StoreWrite } from '../store'
import type { Agents } from './agents'
import { isHeadOrMark, isHistory, type Names, removalMarkIn } from './format'
import { listNames, type ListRequest } from './listing'
import type { Reader } from './reader'
import { isTree } from './trees-first'
import { MAX_OPERATIONS, mayDeleteTree } from './txn'
import type { Writer } from './writer'

/** A folder with no history and this many names is worth a transaction of its own. */
const LARGE_FOLDER = 32

/** Commits whose removals spare history, which Consul's `delete-tree` would take with the keys. */
export class Removals {
  constructor(
    private readonly agents: Agents,
    private readonly names: Names,
    private readonly reader: Reader,
    private readonly writer: Writer,
  ) {}

  commit(commit: StoreCommit, deadline: number): Promise<number | false> {
    if (commit.byName || !commit.writes.some(isTree)) return this.#send(commit, deadline)
    return this.narrow(commit, deadline).then((narrowed) => this.#send(narrowed, deadline))
  }

  /** The keys in `recorded` are about to get a history. */
  async narrow(
    commit: StoreCommit,
    deadline: number,
    recorded: string[] = [],
  ): Promise<StoreCommit> {
    let writes: StoreWrite[] = []
    const byName: string[] = []
    for (const write of commit.writes) {
      const { key } = write
      const isRecorded = (): boolean => recorded.some((each) => each.startsWith(prefixOf(key)))
      if (isTree(write) && (isRecorded() || (await this.#hasHistory(key, deadline)))) {
        writes = writes.concat(await this.#removalsIn(key, writes, recorded, deadline))
        byName.push(key)
      } else writes.push(write)
    }
    if (byName.length > 0 && !writes.some(({ type }) => type === 'set')) {
      // Consul tells a transaction's index only for a set.
      const key = removalMarkIn(byName[0])
      writes.unshift({ type: 'set', key, json: '0' }, { type: 'remove', key })
    }
    return { ...commit, writes, byName }
  }

  async #hasHistory(branch: string, deadline: number): Promise<boolean> {
    const start = this.names.toConsul(ROOT).length
    const narrow = (names: string[]): string[] =>
      names.filter((name) => isHistory(name.slice(start))).slice(0, 1)
    return (await this.#list(branch, deadline, { narrow, hidden: () => true })).some(isHistory)
  }

  async #removalsIn(
    branch: string,
    earlier: StoreWrite[],
    recorded: string[],
    deadline: number,
  ): Promise<StoreWrite[]> {
    const prefix = prefixOf(branch)
    // A listing hides what the token may not read, and the removal would leave that without a word.
    const [all, isAllowed] = await Promise.all([
      this.#list(branch, deadline, { hidden: isHeadOrMark }),
      mayDeleteTree(this.agents, this.names.toConsul(prefix), deadline),
    ])
    if (!isAllowed) throw this.agents.denied(branch)
    const written = earlier.filter(({ type, key }) => type === 'set' && key.startsWith(prefix))
    const doomed = new Set([
      ...all.filter((name) => !isHistory(name)),
      ...written.map(({ key }) => key),
    ])
    const spared = new Set([...all.filter(isHistory), ...recorded].flatMap(foldersOf))
    const groups = new Map<string | undefined, string[]>()
    for (const name of doomed) {
      const folder = foldersOf(name).find(
        (each) => each.length > prefix.length && !spared.has(each),
      )
      if (!groups.has(folder)) groups.set(folder, [])
      groups.get(folder)?.push(name)
    }
    return [...groups].flatMap<StoreWrite>(([folder, names]) =>
      folder && names.length >= LARGE_FOLDER
        ? { type: 'removeBelow', key: folder.slice(0, -1) }
        : names.map((key) => ({ type: 'remove', key })),
    )
  }

  /** Less the URL's prefix. */
  async #list(
    branch: string,
    deadline: number,
    filters?: Pick<ListRequest, 'narrow' | 'hidden'>,
  ): Promise<string[]> {
    const { agents, names } = this
    const request = { query: { keys: '', consistent: '' }, ...filters, deadline }
    const { items } = await listNames<string>(agents, names.toConsul(prefixOf(branch)), request)
    const start = names.toConsul(ROOT).length
    return items.map((name) => name.slice(start))
  }

  #send(commit: StoreCommit, deadline: number): Promise<number | false> {
    return commit.byName?.length
      ? this.#sendByName(commit, deadline)
      : this.writer.commit(commit, deadline)
  }

  async #sendByName(commit: StoreCommit, deadline: number): Promise<number | false> {
    const [first, ...others] = stepsOf(commit)
    const index = await this.writer.commit({ ...commit, writes: first }, deadline)
    if (index === false) return false
    try {
      await allOf(others.map((writes) => this.writer.commit({ checks: [], writes }, deadline)))
      await allOf((commit.byName ?? []).map((branch) => this.#removeOlder(branch, index, deadline)))
    } catch (error) {
      throw partlyWritten('Some keys were removed. To finish, repeat the call', error)
    }
    return index
  }

  /** The keys that another process made between the listing and the removal. */
  async #removeOlder(branch: string, index: number, deadline: number): Promise<void> {
    const keys = (await this.#list(branch, deadline)).filter(isKey)
    const entries = keys.length > 0 ? await this.reader.read(keys, deadline) : []
    const older = entries.flatMap((entry) => (entry && entry.version < index ? entry : []))
    await allOf(
      older.map(({ key, version }) =>
        this.writer.commit(
          { checks: [{ key, version }], writes: [{ type: 'remove', key }] },
          deadline,
        ),
      ),
    )
  }
}

/** The writes of each transaction. The first goes with the checks. */
function stepsOf({ checks, writes, maySplit }: StoreCommit): (readonly StoreWrite[])[] {
  const size = MAX_OPERATIONS - checks.length
  if (writes.length <= size) return [writes]
  if (!maySplit) {
    throw new RegistryError(
      'too_large',
      `Consul takes ${MAX_OPERATIONS} steps in a transaction, and a branch with history needs one ` +
        'for each key. Remove the branch outside the txn.',
    )
  }
  const keys = writes.filter((write) => !isTree(write))
  const steps: StoreWrite[][] = []
  for (let at = 0; at < keys.length; at += size) steps.push(keys.slice(at, at + size))
  // Each tree by itself, because Consul wakes watchers late where one transaction deletes several.
  return steps.concat(writes.filter(isTree).map((tree) => [tree]))
}

/** Those that a name lies in, the widest first. Each ends in a slash. */
function foldersOf(name: string): string[] {
  return Array.from(name.matchAll(/(?<=[^/])\//g), ({ index }) => name.slice(0, index + 1))
}
