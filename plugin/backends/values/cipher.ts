import {
  createCipheriv,
  createDecipheriv,
  createSecretKey,
  type KeyObject,
  randomBytes,
  scrypt,
} from 'node:crypto'

export const CIPHER = 'aes-256-gcm'
const NONCE_BYTES = 12
const TAG_BYTES = 16
/** Fixed, because every instance must derive the same key from the secret alone. */
const SALT = 'seneca-registry/codec/1'
const COST = { N: 2 ** 15, r: 8, p: 3, maxmem: 64 * 1024 * 1024 }

function deriveKey(secret: string | Uint8Array): Promise<KeyObject> {
  return new Promise((resolve, reject) => {
    scrypt(secret, SALT, 32, COST, (error, key) =>
      error ? reject(error) : resolve(createSecretKey(key)),
    )
  })
}

/** Sealed bytes are the nonce, the ciphertext and the tag. They open only in the same `context`. */
export class Cipher {
  readonly #keys: KeyObject[]

  private constructor(keys: KeyObject[]) {
    this.#keys = keys
  }

  static async from(secrets: readonly (string | Uint8Array)[]): Promise<Cipher> {
    return new Cipher(await Promise.all(secrets.map(deriveKey)))
  }

  seal(plain: Uint8Array, context: string): Buffer {
    const nonce = randomBytes(NONCE_BYTES)
    const cipher = createCipheriv(CIPHER, this.#keys[0], nonce).setAAD(Buffer.from(context))
    return Buffer.concat([nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()])
  }

  /** Undefined where no key opens it. */
  open(sealed: Buffer, context: string): Buffer | undefined {
    if (sealed.length < NONCE_BYTES + TAG_BYTES) return undefined
    for (const key of this.#keys) {
      const decipher = createDecipheriv(CIPHER, key, sealed.subarray(0, NONCE_BYTES))
      decipher.setAAD(Buffer.from(context)).setAuthTag(sealed.subarray(-TAG_BYTES))
      try {
        return Buffer.concat([
          decipher.update(sealed.subarray(NONCE_BYTES, -TAG_BYTES)),
          decipher.final(),
        ])
      } catch {
        // Another key may have sealed it.
      }
    }
    return undefined
  }
}
