import { createHash } from 'node:crypto'
import { isSubjectToken } from '../../../backends/nats/options'
import { scalarText } from '../pins'
import type { Message } from '../types'

/** No user's role can collide with it, since `role:seneca` never crosses. */
export const ROOT = 'seneca'
/** In place of a pin, a role or a cmd that is not there. */
export const NONE = '-'

const LONGEST_TOKEN = 200

/** `role:X,cmd:Y` is the subject `X.Y`, where the URL's path stands in for the role `registry`. */
export class Subjects {
  constructor(private readonly registrySubject: string) {}

  /** Undefined unless the role and the cmd are both plain names. */
  of({ role, cmd }: Message): string | undefined {
    const start = this.ofRole(role)
    const end = start && plainName(cmd)
    return end && `${start}.${end}`
  }

  ofRole(role: unknown): string | undefined {
    return role === 'registry' ? this.registrySubject : plainName(role)
  }

  /** The subject's role and cmd replace the body's, so that a permission on a subject holds. */
  stamp(message: Message, subject: string): Message {
    const dot = subject.lastIndexOf('.')
    const start = subject.slice(0, dot)
    const role = start === this.registrySubject ? 'registry' : start
    const cmd = subject.slice(dot + 1)
    if (scalarText(message.role) !== role) message.role = role
    if (scalarText(message.cmd) !== cmd) message.cmd = cmd
    return message
  }
}

export function plainName(given: unknown): string | undefined {
  const text = scalarText(given)
  return text !== undefined && isSubjectToken(text) ? text : undefined
}

/** Any text as part of a token, with each unusual byte as `%XX`. */
export function escape(text: string): string {
  const hex = (char: string): string =>
    Buffer.from(char).toString('hex').toUpperCase().replace(/../g, '%$&')
  return text.replace(/[^\w-]|^-/gu, hex)
}

/** A server drops the connection of one who sends too long a subject. */
export function shorten(token: string): string {
  if (token.length <= LONGEST_TOKEN) return token
  return `~${createHash('sha256').update(token).digest('hex')}`
}

/** A role or a cmd as a token of a pin's subject. */
export function tokenOf(value: unknown): string {
  const text = scalarText(value)
  if (text && /^\w{1,64}$/.test(text)) return text
  return text ? shorten(escape(text)) : NONE
}

export function coversSubject(subscriptions: Set<string>, subject: string): boolean {
  return subscriptions.has(subject) || subscriptions.has(subject.replace(/[^.]*$/, '*'))
}
