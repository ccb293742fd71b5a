import type { Awaitable, CommandName, Commands } from '../../plugin/api'
import type { Dispatcher } from '../../plugin/internal'
import type { Permission } from './access'

/** Runs the commands that come in through one door, and tells the hooks where they came from. */
export class Calls {
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly door: 'http' | 'nats',
  ) {}

  /** The time by the clock that judges this key's expiry. */
  timeAt(key: string): number {
    return this.dispatcher.clockAt(key)?.now() ?? Date.now()
  }

  run<Name extends CommandName>(
    permission: Permission,
    name: Name,
    args: unknown,
  ): Awaitable<Commands[Name]['reply']> {
    const origin = { door: this.door, mayWrite: permission === 'write' }
    return this.dispatcher.call(name, args, origin) as Awaitable<Commands[Name]['reply']>
  }
}
