import { quote, RegistryError } from '../../base/errors'
import { steadyNow } from '../../base/time'
import type { Connection } from './connection'
import { Setback } from './failures'

const REMEDY = 'Set its maxmemory-policy to noeviction or a volatile-* policy'

/** A tree is a few Redis keys, so a server that may evict any key can drop all of it at once. */
export class EvictionGuard {
  /** The identity of the tree that this client has seen. Empty for none. */
  known = ''
  #loss: string | undefined

  /** Once the tree may have been evicted, what is there now must not pass for it. */
  checkNoLoss(): void {
    if (this.#loss) throw new RegistryError('unavailable', this.#loss)
  }

  async checkServer(connection: Connection, deadline: number): Promise<void> {
    const policy = await policyOf(connection, deadline)
    if (!policy?.startsWith('allkeys')) return
    throw new RegistryError(
      'unsupported',
      `${connection.name} has the policy ${quote(policy)}, which can evict the whole tree. ${REMEDY}, or use another Redis.`,
    )
  }

  /**
   * Takes the identity in an answer. `expected` was known when the request left: a tree that this
   * client has begun since is no loss. Gives a promise where the tree has gone, which a flush may explain.
   */
  note(
    connection: Connection,
    expected: string,
    found: string,
    deadline: number,
  ): Promise<void> | undefined {
    if (expected !== '' && found !== expected)
      return this.#explainLoss(connection, expected, deadline)
    this.known ||= found
    return undefined
  }

  async #explainLoss(connection: Connection, lost: string, deadline: number): Promise<void> {
    const policy = await policyOf(connection, deadline)
    if (policy && !policy.startsWith('allkeys')) {
      if (this.known === lost) this.known = ''
      return
    }
    const cause = policy
      ? `Its policy is now ${quote(policy)}`
      : 'It does not tell this user its policy, for which the user needs +info'
    this.#loss =
      `${connection.name} has lost the whole tree, to eviction, a flush or a restart. ${cause}. ` +
      `${REMEDY}, restore a backup, and connect again.`
    this.checkNoLoss()
  }
}

/** Hosted servers often lack CONFIG, and an ACL may forbid either command. */
async function policyOf(connection: Connection, deadline: number): Promise<string | undefined> {
  const ask = (...command: string[]): Promise<unknown> =>
    connection.send(command, deadline).catch((error: unknown) => {
      // A refusal is an answer. Silence or a passing state is not.
      if (!connection.usable || error instanceof Setback || steadyNow() >= deadline) throw error
    })
  const policyIn = (answer: unknown): string | undefined =>
    /maxmemory.policy[:,]([\w-]+)/.exec(String(answer))?.[1]
  return (
    policyIn(await ask('INFO', 'memory')) ??
    policyIn(await ask('CONFIG', 'GET', 'maxmemory-policy'))
  )
}
