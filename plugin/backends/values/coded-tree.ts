import { callOf } from '../../commands/table'
import type { CommandName } from '../../commands/types'
import type { CodedTree } from '../../engine/coded'
import type { Stamp } from '../../engine/history/types'
import type { Backend } from '../backend'
import type { Codec } from './codec'
import type { SchemaChecks } from './schemas'

/** What a command that runs on the caller's side sees of the backend below the codec and schemas. */
export function codedTree(
  inner: Backend,
  codec: Codec | undefined,
  schemas: SchemaChecks,
  stamp?: Stamp,
): CodedTree {
  const run = async <Reply>(name: CommandName, args: object, deadline: number): Promise<Reply> =>
    (await inner.run({ ...callOf(name, args, deadline), stamp })) as Reply
  return {
    encodes: codec !== undefined,
    encrypts: codec?.encrypts === true,
    hasSchemas: !schemas.isEmpty,
    hasSchema: (key) => schemas.covers(key),
    peek: (key, deadline) => run('info', { key, peek: true }, deadline),
    decode: (key, stored) => (codec ? codec.decode(key, stored) : stored),
    encode: (key, value) => codec?.encode(key, value) ?? JSON.stringify(value),
    judge: (key, value, deadline) => schemas.check([{ key, copy: () => value }], deadline),
    commit: async (transaction, deadline) =>
      (await run<{ ok: boolean }>('txn', transaction, deadline)).ok,
    rollback: (wish, deadline) => run('rollback', wish, deadline),
  }
}
