import { type Awaitable, then } from '../../base/awaitable'
import { Renewable, resolve, tooSlow } from '../../base/credentials'
import { byDeadline } from '../../base/time'
import { isRecord } from '../../base/values'
import { TOKEN } from '../http/options'
import type { NatsSettings } from './options'
import { isCommandOf } from './wire'

/** The option `serviceToken`. It goes with the registry's calls, and with no other role's. */
export class ServiceToken {
  readonly #token: Renewable<string>

  private constructor(private readonly settings: NatsSettings) {
    const { serviceToken = '' } = settings
    this.#token = new Renewable(() =>
      then(resolve({ serviceToken }, TOKEN, 'nats'), (resolved) => resolved.serviceToken),
    )
  }

  static of(settings: NatsSettings): ServiceToken | undefined {
    return settings.serviceToken === undefined ? undefined : new ServiceToken(settings)
  }

  isFor(subject: string): boolean {
    return isCommandOf(this.settings.subject, subject)
  }

  current(deadline: number): Awaitable<string> {
    const token = this.#token.current()
    return typeof token === 'string' ? token : byDeadline(token, deadline, tooSlow)
  }

  /** After a refusal: another token, if its source has one by now. */
  async successorOf(refused: string): Promise<string | undefined> {
    const token = await this.#token.fresh()
    return token === refused ? undefined : token
  }
}

/** Such a request ran no call, so it may be sent again. */
export function isTokenRefusal(reply: unknown): boolean {
  return isRecord(reply) && isRecord(reply.error) && reply.authenticate === 'Bearer'
}
