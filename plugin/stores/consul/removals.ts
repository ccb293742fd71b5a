import { allOf } from '../../base/awaitable'
import { partlyWritten, RegistryError } from '../../base/errors'
import { isAtOrBelow, prefixOf, ROOT } from '../../base/keys'
import type { StoreCommit, StoreWrite } from '../store'
import type { Agents } from './agents'
import { isHistory, type Names } from './format'
import { listNames } from './listing'
import { isTree } from './trees-first'
import { MAX_OPERATIONS, mayDeleteTree } from './txn'
import type { Writer } from './writer'

/** Commits whose removals spare history, which Consul's `delete-tree` would take with the keys. */
export class Removals {
  constructor(
    private readonly agents: Agents,
    private readonly names: Names,
    private readonly writer: Writer,
  ) {}

  commit(commit: StoreCommit, deadline: number): Promise<number | false> {
    if (!commit.writes.some(isTree)) return this.#send(commit, deadline)
    return this.narrow(commit, deadline).then((narrowed) => this.#send(narrowed, deadline))
  }

  /** A branch in `recorded` may get its first history at any moment, so its keys too go by name. */
  async narrow(
    commit: StoreCommit,
    deadline: number,
    recorded: string[] = [],
  ): Promise<StoreCommit> {
    let writes: StoreWrite[] = []
    for (const write of commit.writes) {
      const { key } = write
      const isRecorded = recorded.some((each) => isAtOrBelow(each, key))
      if (isTree(write) && (isRecorded || (await this.#hasHistory(key, deadline))))
        writes = writes.concat(await this.#byName(key, writes, recorded, deadline))
      else writes.push(write)
    }
    return { ...commit, writes }
  }

  async #hasHistory(branch: string, deadline: number): Promise<boolean> {
    const start = this.names.toConsul(ROOT).length
    const narrow = (names: string[]): string[] =>
      names.filter((name) => isHistory(name.slice(start))).slice(0, 1)
    return (await this.#list(branch, deadline, narrow)).some(isHistory)
  }

  async #byName(
    branch: string,
    earlier: StoreWrite[],
    recorded: string[],
    deadline: number,
  ): Promise<StoreWrite[]> {
    const prefix = prefixOf(branch)
    // A listing hides what the token may not read, and the removal would leave that without a word.
    const [all, isAllowed] = await Promise.all([
      this.#list(branch, deadline),
      mayDeleteTree(this.agents, this.names.toConsul(prefix), deadline),
    ])
    if (!isAllowed) throw this.agents.denied(branch)
    const written = earlier.filter(({ type, key }) => type === 'set' && key.startsWith(prefix))
    const doomed = new Set([
      ...all.filter((name) => !isHistory(name)),
      ...written.map(({ key }) => key),
    ])
    const spared = new Set([...all.filter(isHistory), ...recorded.map(prefixOf)].flatMap(foldersOf))
    const isFree = (folder: string): boolean =>
      folder.length > prefix.length &&
      !spared.has(folder) &&
      !recorded.some((each) => folder.startsWith(prefixOf(each)))
    const writes = new Map<string, StoreWrite>()
    for (const name of doomed) {
      const tree = doomed.size > MAX_OPERATIONS / 2 && foldersOf(name).find(isFree)
      if (tree) writes.set(tree, { type: 'removeBelow', key: tree.slice(0, -1) })
      else writes.set(name, { type: 'remove', key: name })
    }
    return [...writes.values()]
  }

  /** Less the URL's prefix. */
  async #list(
    branch: string,
    deadline: number,
    narrow?: (names: string[]) => string[],
  ): Promise<string[]> {
    const { agents, names } = this
    const request = { query: { keys: '', consistent: '' }, narrow, deadline }
    const { items } = await listNames<string>(agents, names.toConsul(prefixOf(branch)), request)
    const start = names.toConsul(ROOT).length
    return items.map((name) => name.slice(start))
  }

  #send(commit: StoreCommit, deadline: number): Promise<number | false> {
    const { checks, writes } = commit
    if (checks.length + writes.length > MAX_OPERATIONS) return this.#inSteps(commit, deadline)
    return checks.length + writes.length > 0
      ? this.writer.commit(commit, deadline)
      : Promise.resolve(0)
  }

  async #inSteps(
    { checks, writes, maySplit }: StoreCommit,
    deadline: number,
  ): Promise<number | false> {
    if (!maySplit) {
      throw new RegistryError(
        'too_large',
        `Consul takes ${MAX_OPERATIONS} steps in a transaction, and a branch with history needs one ` +
          'for each key. Remove the branch outside the txn.',
      )
    }
    const { writer } = this
    const keys = writes.filter((write) => !isTree(write))
    // Each tree by itself, because Consul wakes watchers late where one transaction deletes several.
    const steps = writes.filter(isTree).map((tree) => [tree])
    const size = MAX_OPERATIONS - checks.length
    for (let at = 0; at < keys.length; at += size) steps.push(keys.slice(at, at + size))
    const result = await writer.commit({ checks, writes: steps.pop() as StoreWrite[] }, deadline)
    if (result === false) return false
    await allOf(steps.map((step) => writer.commit({ checks: [], writes: step }, deadline))).catch(
      (error: unknown) => {
        throw partlyWritten('Some keys were removed. To finish, repeat the call', error)
      },
    )
    return result
  }
}

/** Those that a name lies in, the widest first. Each ends in a slash. */
function foldersOf(name: string): string[] {
  return Array.from(name.matchAll(/(?<=[^/])\//g), ({ index }) => name.slice(0, index + 1))
}
