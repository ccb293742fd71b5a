import type { Command } from './command'
import type { CommandName, Commands } from './types'

/** An entry for each of these commands, with the arguments and the reply that its type has. */
export type Entries<Names extends CommandName> = {
  readonly [Name in Names]: Command<unknown, ReplyOf<Name>, keyof Commands[Name]['args']>
}

type ReplyOf<Name extends CommandName> =
  | Commands[Name]['reply']
  | ('count' extends keyof Commands[Name]['args'] ? { count: number } : never)

/** Holds each part of an entry to what its `check` gives. For that, `check` needs typed parameters. */
export function entry<Args, Reply, Field extends string>(
  command: Pick<Command<Args>, 'check'> & NoInfer<Command<Args, Reply, Field>>,
): Command<unknown, Reply, Field> {
  return command as Command<unknown, Reply, Field>
}
