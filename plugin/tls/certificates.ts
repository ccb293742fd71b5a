import { readFileSync } from 'node:fs'
import { createSecureContext, type SecureContext, type SecureContextOptions } from 'node:tls'
import { type Awaitable, then } from '../base/awaitable'
import { Renewable } from '../base/credentials'
import { invalidArgument, messageOf } from '../base/errors'

type Pem = string | Uint8Array | undefined

export interface Certificates {
  ca?: Pem
  cert?: Pem
  key?: Pem
}

/** A TLS context that follows its certificates. It stays the same object while they do not change. */
export function renewableContext(
  read: () => Awaitable<Certificates>,
  section: string,
): Renewable<SecureContext> {
  let last: { text: string; context: SecureContext } | undefined
  return new Renewable(() =>
    then(read(), ({ ca, cert, key }) => {
      const text = [ca, cert, key].map((pem = '') => Buffer.from(pem).toString('latin1')).join('\0')
      if (last?.text !== text) last = { text, context: contextOf({ ca, cert, key }, section) }
      return last.context
    }),
  )
}

function contextOf(certificates: Certificates, section: string): SecureContext {
  try {
    return createSecureContext(certificates as SecureContextOptions)
  } catch (error) {
    throw invalidArgument(
      `${section}.cert and ${section}.key must be a certificate and its key, as PEM: ${messageOf(error)}.`,
    )
  }
}

/** An empty file is usually one that is being written. */
export function readSecretFile(path: string, namedBy: string, mayBeEmpty = false): string {
  try {
    const text = readFileSync(path, 'utf8')
    if (!mayBeEmpty && text.trim() === '') throw new Error('it is empty')
    return text
  } catch (error) {
    throw invalidArgument(`${namedBy} names a file that cannot be read: ${messageOf(error)}.`)
  }
}
