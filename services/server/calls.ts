import type { Awaitable, CommandName, Commands } from '../../plugin/api'
import { clockAt, type Dispatcher } from '../../plugin/internal'
import type { Visit } from './rights/caller'

/** Runs the commands that come in through a door, and tells the hooks where they came from. */
export class Calls {
  constructor(private readonly dispatcher: Dispatcher) {}

  /** The time by the clock that judges this key's expiry. */
  timeAt(key: string): number {
    return clockAt(this.dispatcher, key)?.now() ?? Date.now()
  }

  run<Name extends CommandName>(
    visit: Visit,
    name: Name,
    args: unknown,
  ): Awaitable<Commands[Name]['reply']> {
    return this.dispatcher.call(name, args, visit) as Awaitable<Commands[Name]['reply']>
  }
}
