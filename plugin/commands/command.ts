import type { Awaitable } from '../base/awaitable'
import type { CodedTree } from '../engine/coded'
import type { Draft } from '../engine/drafts'
import type { Stamp } from '../engine/history/types'
import type { Mutation } from '../engine/mutations'
import type { TraceContext } from '../runtime/trace-event'
import type { Store } from '../stores/store'
import type { Arguments, Given } from './arguments'
import type { Schema } from './json-schemas'

/** One checked call. */
export interface Call {
  readonly name: string
  readonly command: Command
  readonly args: unknown
  readonly deadline: number
  /** Where it was given less time than others. */
  readonly timeout?: number
  readonly envelope?: Envelope
  /** Who made it, for history. The parts of a call that is split share one. */
  stamp?: Stamp
  /** For a scan from above its caller's rights: the branches that it may see, none inside another. */
  sight?: readonly string[]
  /** What a service is told of its trace. */
  trace?: TraceContext
}

/** What a Seneca message has beside its fields, on its way to another instance. */
export interface Envelope {
  /** Milliseconds, in place of the option `timeout`. */
  readonly timeout: number
  /** Its ids, parents and custom data, as JSON. */
  readonly meta: string
  /** It takes no part in a batch, all of which would go to one of the subject's listeners. */
  readonly isAlone?: boolean
  readonly trace?: TraceContext
  /** What came back beside the reply, if anything. */
  answered?: { custom: unknown; error: Error | undefined }
}

/** One key, or several keys and whole branches. */
export type Footprint = string | { keys: readonly string[]; branches: readonly string[] }

/** All that any layer knows of a command. `Args` are its arguments once they are checked. */
export interface Command<Args = unknown, Reply = unknown, Field extends PropertyKey = string> {
  /** One sentence, for the OpenAPI document. */
  readonly summary: string
  /** Each argument that a caller may give. */
  readonly takes: Readonly<Record<Field, Schema>>
  /** The arguments that a caller must give. */
  readonly requires: readonly Field[]
  /** The reply. Undefined where there is none, which a wire carries as `{}`. */
  readonly gives: Schema | undefined
  /** For a command that replies only when asked to: whether this call has no reply. */
  readonly isSilent?: (args: Args) => boolean
  /** Refuses bad arguments before anything is sent or changed. A service checks the result again. */
  check(given: Given, as: Arguments): Args
  /** Whether it may change the tree. */
  readonly writes: boolean
  /** For a command that writes: whether this call only tells what it would do. */
  readonly isDryRun?: (args: Args) => boolean
  /** Where its keys are. */
  readonly keys: Keys<Args>
  /** Where its values are. */
  readonly values: Values<Args>
  /** What happens when its keys lie in several mounted stores. */
  readonly split: Split<Args, Reply>
  /** What it does to a store. */
  readonly run: (store: Store, args: Args, deadline: number) => Awaitable<unknown>
  /** For a write to one key: the change, which can then share a commit with others. */
  readonly mutation?: (args: Args) => Mutation
  /** Whether it surely reads no stored value. In a service, it then waits for no memory. */
  readonly isBlind?: (args: Args) => boolean
  /** It only reads keys by name, and no caller builds a write on its reply. So a cache may answer it. */
  readonly isCacheable?: boolean
  /** It keeps a lease alive, so a service tries it even when its store seems lost. */
  readonly isUrgent?: boolean
  /** It reads or removes records of history, whichever keys this instance records. */
  readonly usesHistory?: boolean
  /** It writes what other tokens did, so a service allows it only to one that may write everything. */
  readonly speaksForOthers?: boolean
  /** For a command whose reply also holds this instance's counters: whether it resets them. */
  readonly resetsCounters?: (args: Args) => boolean
}

export interface Keys<Args> {
  /** What it reads or writes. That keeps calls in order, and picks the mounted stores. */
  readonly touches: (args: Args) => Footprint
  /** For a write that only reads some of those: the rest. */
  readonly changes?: (args: Args) => Footprint
  /** The same arguments with each key that it touches replaced, as a mounted store knows it. */
  readonly move: <Same extends Args>(args: Same, to: (key: string) => string) => Same
}

export interface Values<Args> {
  /** The values in the arguments, for schemas to judge. */
  readonly written: (args: Args) => readonly Draft[]
  /** It writes earlier values again, which are not in its arguments. */
  readonly restores?: true
  /**
   * The stored values in the reply, for a codec to decode. `value` is that of the argument `key`.
   * `entries` each have a full key, which a reply may hold nowhere else.
   */
  readonly read: 'nothing' | 'value' | 'entries'
  /** The fields of the reply that list such entries, where that is not `entries` alone. */
  readonly lists?: readonly string[]
  /** For a write that must understand a stored value, which behind a codec no store can. */
  readonly coded?: Coded<Args>
}

/** A second way to run a command, on the caller's side. `split` does not apply: each commit is a `txn`. */
export interface Coded<Args> {
  /** Whether this call must go that way. */
  readonly isNeeded: (tree: CodedTree, args: Args) => boolean
  /** Gives the outcomes of the first few calls, and at least one. Several are all to one key. */
  readonly run: (
    tree: CodedTree,
    calls: Args[],
    deadline: number,
  ) => Awaitable<PromiseSettledResult<unknown>[]>
}

/** The parts of a reply that have a full key. */
export function entriesIn(reply: unknown, { values }: Command): { key: string }[] {
  if (values.read !== 'entries') return []
  const lists = reply as Record<string, { key: string }[] | undefined>
  return values.lists?.flatMap((name) => lists[name] ?? []) ?? lists.entries ?? []
}

export type Split<Args, Reply> =
  OneStore | Scan<Args> | Emptying | ByKey<Args, Reply> | EachStore<Args, Reply> | Sum<Reply>

/** It is atomic, so a call that touches two stores is refused. */
interface OneStore {
  readonly how: 'one store'
}

/** It only scans, so it runs on all the stores as if they were one. */
export interface Scan<Args> {
  readonly how: 'scan'
  /** Whether a glob or a bound names full keys, which no single mounted store can judge. */
  readonly filters: (args: Args) => boolean
}

/** It removes a branch, and so empties each store that is mounted in it. */
export interface Emptying {
  readonly how: 'emptying'
  /** Whether the branch's own key goes too. */
  readonly withOwnKey: boolean
}

/** Each store gets the part of the call that is about its keys. */
export interface ByKey<Args, Reply> {
  readonly how: 'by key'
  readonly part: <Same extends Args>(args: Same, holds: (key: string) => boolean) => Same
  /** `replyFor` gives the reply of the store that holds a key. */
  readonly join: (args: Args, replyFor: (key: string) => Reply, replies: Reply[]) => Reply
}

/** It asks each store that holds a part of its branch, as often as it needs. */
export interface EachStore<Args, Reply> {
  readonly how: 'each store'
  readonly run: (args: Args, stores: ((args: Args) => Promise<Reply>)[]) => Promise<Reply>
}

/** Every store gets the whole call. */
export interface Sum<Reply> {
  readonly how: 'sum'
  readonly join: (replies: Reply[]) => Reply
}
