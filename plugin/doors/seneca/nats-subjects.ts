import { describe, invalidArgument } from '../../base/errors'
import { isSubjectToken } from '../../backends/nats/options'
import { isInternalRole, isWildcard, type Pins } from './pins'
import type { Message, Seneca } from './types'

/** `role:X,cmd:Y` is the subject `X.Y`, where the URL's path stands in for the role `registry`. */
export class Subjects {
  constructor(private readonly registrySubject: string) {}

  of({ role, cmd }: Message): string {
    return `${this.#ofRole(role)}.${token(cmd, 'cmd')}`
  }

  patternOf(subject: string): { role: string; cmd: string } {
    const dot = subject.lastIndexOf('.')
    const start = subject.slice(0, dot)
    return {
      role: start === this.registrySubject ? 'registry' : start,
      cmd: subject.slice(dot + 1),
    }
  }

  /**
   * What a listener subscribes to. NATS has no wildcard for part of a name, and `*.*` would take
   * other programs' messages, so those pins stand for the actions that the instance has now.
   */
  forListening(seneca: Seneca, pins: Pins): string[] {
    const subjects = pins.list.flatMap((pin) => {
      const anyCmd = pin.cmd === undefined || pin.cmd === '*'
      if (!isWildcard(pin.role) && anyCmd) return `${this.#ofRole(pin.role)}.*`
      if (!isWildcard(pin.role) && !isWildcard(pin.cmd)) return this.of(pin)
      return seneca
        .list()
        .filter(
          ({ role, cmd }) =>
            role && cmd && !isInternalRole(role) && !isWildcard(role) && !isWildcard(cmd),
        )
        .filter((pattern) => pins.matches({ ...pin, ...pattern }))
        .map((pattern) => this.of(pattern))
    })
    if (subjects.length === 0)
      throw invalidArgument('No action matches the pin. Add actions before listen.')
    return [...new Set(subjects)]
  }

  #ofRole(role: unknown): string {
    return role === 'registry' ? this.registrySubject : token(role, 'role')
  }
}

function token(given: unknown, name: string): string {
  const text = typeof given === 'string' || typeof given === 'number' ? String(given) : ''
  if (isSubjectToken(text)) return text
  throw invalidArgument(
    `Across NATS, ${name} must be a name with no space, ".", "*" or ">"; got ${describe(given)}.`,
  )
}
