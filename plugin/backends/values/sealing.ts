/* Sealed bytes are the nonce, the ciphertext and the tag. Stored values depend on all that is here. */

export const CIPHER = 'aes-256-gcm'
export const NONCE_BYTES = 12
export const TAG_BYTES = 16
/** Fixed, because every instance must derive the same key from the secret alone. */
export const SALT = 'seneca-registry/codec/1'
export const COST = { N: 2 ** 15, r: 8, p: 3 }

export interface Key {
  seal(plain: Uint8Array, context: Uint8Array): Uint8Array
  /** Throws unless this key sealed the bytes, in the same context. */
  open(sealed: Uint8Array, context: Uint8Array): Uint8Array
}

/** Undefined where no key opens it. */
export function openWith(
  keys: readonly Key[],
  sealed: Uint8Array,
  context: Uint8Array,
): Uint8Array | undefined {
  if (sealed.length < NONCE_BYTES + TAG_BYTES) return undefined
  for (const key of keys) {
    try {
      return key.open(sealed, context)
    } catch {
      // Another key may have sealed it.
    }
  }
  return undefined
}
