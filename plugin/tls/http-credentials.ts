import type { SecureContext } from 'node:tls'
import { type Awaitable, then } from '../base/awaitable'
import type { Renewable } from '../base/credentials'

/** What one request goes with. */
export interface Proof {
  token: string | undefined
  secureContext: SecureContext | undefined
}

/** The token and the certificates of an HTTP client. */
export class HttpCredentials {
  constructor(
    private readonly token: Renewable<Proof['token']>,
    private readonly context: Renewable<SecureContext> | undefined,
  ) {
    token.readFirst()
    context?.readFirst()
  }

  current(): Awaitable<Proof> {
    return then<Proof['secureContext'], Proof>(this.context?.current(), (secureContext) =>
      then(this.token.current(), (token) => ({ token, secureContext })),
    )
  }

  /** New ones, if they are no longer those that were refused. */
  async instead(refused: Proof): Promise<Proof | undefined> {
    const [token, secureContext] = await Promise.all([this.token.fresh(), this.context?.fresh()])
    const isSame = token === refused.token && secureContext === refused.secureContext
    return isSame ? undefined : { token, secureContext }
  }
}
