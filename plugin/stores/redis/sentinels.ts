import { ignore } from '../../base/awaitable'
import { invalidArgument, quote } from '../../base/errors'
import { backgroundTimer, steadyNow } from '../../base/time'
import { type Connection, joinAddress } from './connection'
import { Addresses, type Dialer, fieldsOf } from './dialer'
import type { RedisSettings } from './options'

/** Asking learns of a promotion sooner than `+switch-master`, which waits for every replica. */
const ASK_EVERY_MS = 250

/** Finds the primary through Sentinel. It keeps to one Sentinel, since two may briefly disagree. */
export class Sentinels {
  readonly #addresses: Addresses
  #current: Connection | undefined
  #asking: Promise<string> | undefined

  constructor(
    private readonly dialer: Dialer,
    addresses: string[],
    private readonly settings: NonNullable<RedisSettings['sentinel']>,
  ) {
    this.#addresses = new Addresses(addresses)
  }

  primary(): Promise<string> {
    return (this.#asking ??= this.#addresses
      .first((address) => this.#ask(address))
      .finally(() => (this.#asking = undefined)))
  }

  /** Its answer led nowhere, and it may be cut off from the others. Another is asked next. */
  doubt(): void {
    if (this.#current) this.#addresses.demote(this.#current.address)
  }

  /** Ends a connection once its server is deposed: that may go on taking writes, and lose them. */
  follow(connection: Connection): void {
    const check = async (): Promise<void> => {
      if (!connection.usable) return
      const address = await this.primary().catch(ignore)
      if (address !== undefined && address !== connection.address) connection.destroy()
      else this.follow(connection)
    }
    backgroundTimer(() => void check(), ASK_EVERY_MS)
  }

  async #ask(address: string): Promise<string> {
    const { name } = this.settings
    const deadline = steadyNow() + this.dialer.patience
    if (!this.#current?.usable || this.#current.address !== address) {
      this.#current?.destroy()
      this.#current = (await this.dialer.dial('Sentinel', address, deadline)).connection
      await this.#learnPeers(this.#current, deadline).catch(ignore)
    }
    const command = ['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name]
    const primary = await this.#current.send<[string, string] | null>(command, deadline)
    if (primary) return joinAddress(...primary)
    throw invalidArgument(
      `${this.#current.name} monitors no primary named ${quote(name)}. Check redis.sentinel.`,
    )
  }

  async #learnPeers(sentinel: Connection, deadline: number): Promise<void> {
    const command = ['SENTINEL', 'SENTINELS', this.settings.name]
    const peers = await sentinel.send<string[][]>(command, deadline)
    const fields = peers.map((peer) => fieldsOf<{ ip: string; port: string }>(peer))
    this.#addresses.learn([
      sentinel.address,
      ...fields.map(({ ip, port }) => joinAddress(ip, port)),
    ])
  }
}
