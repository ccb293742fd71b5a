import { type Awaitable, isPromise } from '../../plugin/base/awaitable'
import { codeOf } from '../../plugin/base/errors'
import { isRecord } from '../../plugin/base/values'
import { flag } from '../../plugin/commands/arguments'
import type { Dispatcher } from '../../plugin/dispatch/dispatcher'
import { commandNamed } from '../../plugin/commands/table'
import type { CommandName, Commands } from '../../plugin/commands/types'
import { type Permission, readOnly } from './access'
import type { Metrics } from './metrics'

/** Runs the commands that come in through one door, if they are permitted, and counts them. */
export class Calls {
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly metrics: Metrics,
    private readonly door: 'http' | 'nats',
  ) {}

  run<Name extends CommandName>(
    permission: Permission,
    name: Name,
    args: unknown,
  ): Awaitable<Commands[Name]['reply']> {
    const { writes } = commandNamed(name)
    const began = performance.now()
    const count = (code: string): void => {
      this.metrics.calls.inc({ door: this.door, cmd: name, code })
      this.metrics.callSeconds.observe({ cmd: name }, (performance.now() - began) / 1000)
    }
    const succeed = (reply: unknown): Commands[Name]['reply'] => {
      count('ok')
      return reply as Commands[Name]['reply']
    }
    const fail = (error: unknown): never => {
      count(codeOf(error) ?? 'outcome_unknown')
      throw error
    }
    try {
      if (permission !== 'write' && (writes || resetsCounters(name, args))) throw readOnly()
      const reply = this.dispatcher.call(name, args)
      return isPromise(reply) ? reply.then(succeed, fail) : succeed(reply)
    } catch (error) {
      return fail(error)
    }
  }
}

function resetsCounters(name: CommandName, args: unknown): boolean {
  return name === 'stats' && isRecord(args) && flag(args.reset, 'reset')
}
