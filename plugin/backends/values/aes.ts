import { createCipheriv, createDecipheriv, createSecretKey, randomBytes, scrypt } from 'node:crypto'
import { CIPHER, COST, type Key, NONCE_BYTES, SALT, TAG_BYTES } from './sealing'

export async function deriveKey(secret: string | Uint8Array): Promise<Key> {
  const key = await new Promise<Buffer>((resolve, reject) => {
    scrypt(secret, SALT, 32, { ...COST, maxmem: 64 * 1024 * 1024 }, (error, bytes) =>
      error ? reject(error) : resolve(bytes),
    )
  }).then((bytes) => createSecretKey(bytes))
  return {
    seal(plain, context) {
      const nonce = randomBytes(NONCE_BYTES)
      const cipher = createCipheriv(CIPHER, key, nonce).setAAD(context)
      return Buffer.concat([nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()])
    },
    open(sealed, context) {
      const decipher = createDecipheriv(CIPHER, key, sealed.subarray(0, NONCE_BYTES))
      decipher.setAAD(context).setAuthTag(sealed.subarray(-TAG_BYTES))
      const text = sealed.subarray(NONCE_BYTES, -TAG_BYTES)
      return Buffer.concat([decipher.update(text), decipher.final()])
    },
  }
}
