import { callOf } from '../../commands/table'
import type { CodedTree } from '../../engine/coded'
import type { Info } from '../../engine/replies'
import type { Backend } from '../backend'
import type { Codec } from './codec'
import type { SchemaChecks } from './schemas'

/** What a command that runs on the caller's side sees of the backend below the codec and schemas. */
export function codedTree(
  inner: Backend,
  codec: Codec | undefined,
  schemas: SchemaChecks,
): CodedTree {
  return {
    encodes: codec !== undefined,
    encrypts: codec?.encrypts === true,
    hasSchema: (key) => schemas.covers(key),
    peek: async (key, deadline) =>
      (await inner.run(callOf('info', { key, peek: true }, deadline))) as Info,
    decode: (key, stored) => (codec ? codec.decode(key, stored) : stored),
    encode: (key, value) => codec?.encode(key, value) ?? JSON.stringify(value),
    judge: (key, value, deadline) => schemas.check([{ key, copy: () => value }], deadline),
    commit: async (transaction, deadline) =>
      ((await inner.run(callOf('txn', transaction, deadline))) as { ok: boolean }).ok,
  }
}
