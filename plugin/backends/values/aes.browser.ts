/* Web Crypto has no scrypt, is asynchronous, and is offered only to pages on HTTPS. */
import { gcm } from '@noble/ciphers/aes.js'
import { scryptAsync } from '@noble/hashes/scrypt.js'
import { toUtf8 } from './platform'
import { COST, type Key, NONCE_BYTES, SALT } from './sealing'

export async function deriveKey(secret: string | Uint8Array): Promise<Key> {
  const bytes =
    typeof secret === 'string'
      ? toUtf8(secret)
      : new Uint8Array(secret.buffer, secret.byteOffset, secret.byteLength)
  const key = await scryptAsync(bytes, SALT, { ...COST, dkLen: 32 })
  return {
    seal(plain, context) {
      const nonce = crypto.getRandomValues(new Uint8Array(NONCE_BYTES))
      const text = gcm(key, nonce, context).encrypt(plain)
      const sealed = new Uint8Array(NONCE_BYTES + text.length)
      sealed.set(nonce)
      sealed.set(text, NONCE_BYTES)
      return sealed
    },
    open: (sealed, context) =>
      gcm(key, sealed.subarray(0, NONCE_BYTES), context).decrypt(sealed.subarray(NONCE_BYTES)),
  }
}
