import { type Awaitable, isPromise } from '../../base/awaitable'
import type { Message, Reply, Seneca } from './types'

/** Gives Seneca the outcome of `run`, at once where it is there at once. */
export function answer(run: () => Awaitable<unknown>, reply: Reply): void {
  let result: Awaitable<unknown>
  try {
    result = run()
  } catch (error) {
    return reply(error)
  }
  if (isPromise(result)) result.then((late) => reply(null, late), reply)
  else reply(null, result)
}

export function post(seneca: Seneca, message: Message): Promise<unknown> {
  return new Promise((resolve, reject) => {
    seneca.act(message, (error, reply) =>
      error ? reject(unwrap(error)) : resolve(reply ?? undefined),
    )
  })
}

/** With its default options, Seneca 3 wraps an action's error in one of its own. */
export function unwrap(error: unknown): Error {
  return (error as { orig?: Error }).orig ?? (error as Error)
}

/** Hooks run last first, so a listener stops before the registry behind it. */
export function onClose(seneca: Seneca, close: () => Awaitable<void>): void {
  const pattern = seneca.version.startsWith('3.') ? 'role:seneca,cmd:close' : 'sys:seneca,cmd:close'
  seneca.add(pattern, function closeRegistry(message, reply) {
    answer(close, (error) => {
      if (error) logError(this, error)
      this.prior(message, reply)
    })
  })
}

export function logError(seneca: Seneca, error: unknown): void {
  const { code, message } = error as { code?: string; message?: string }
  seneca.log.error({ kind: 'registry', code, notice: message })
}

/**
 * Whether a listener is handing this message in. Seneca's older transports mark it one way, and its
 * newer one the other. An action that passes a message on keeps that mark, but not the sender's id.
 */
export function hasArrived(message: Message): boolean {
  return Boolean((message.transport$ ?? message.remote$) && message.id$)
}

/**
 * A message's own data. Fields that end in `$` steer Seneca, and it copies messages in a way that
 * would let `__proto__` bring them back in.
 */
export function dataOf(message: Message): Message {
  const data: Message = {}
  for (const name of Object.keys(message)) {
    if (!name.endsWith('$') && name !== '__proto__') data[name] = message[name]
  }
  return data
}

/** Seneca would answer an id that it has seen with the reply to that message, whoever had sent it. */
export function unseenId(seneca: Seneca, id: unknown): string {
  if (typeof id !== 'string' || id === '') return seneca.idgen()
  const [own, transaction = ''] = id.split('/')
  const isSeen = seneca.private$.history.get(`${own}/${transaction}`)
  return isSeen ? `${seneca.idgen()}/${transaction}` : id
}
