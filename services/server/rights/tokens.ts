import { readFile } from 'node:fs/promises'
import { invalidArgument, messageOf, type Naps } from '../../../plugin/internal'
import { systemCause } from '../../transfer/flaw'
import type { Log } from '../log'
import { Caller } from './caller'
import { Rights } from './rights'
import { digestOf, parseTokens } from './tokens-file'

/** Reading follows the links that Kubernetes swaps, which a file watch does not. */
const READ_EVERY_MS = 500
/** A YAML file that is half written may be valid, and grant `config` for `config/billing`. */
const SETTLE_MS = 100

interface TokenFlags {
  token?: string
  readToken?: string
  tokens?: string
}

/** Who the service knows: by `--token`, `--read-token` and the file of `--tokens`. */
export class Tokens {
  /** It stays so even if the file comes to name nobody. */
  readonly areNeeded: boolean
  readonly file: string | undefined
  /** Both by digest. */
  readonly #ofFlags = new Map<string, Caller>()
  #ofFile = new Map<string, Caller>()
  #text: string | undefined

  private constructor({ token, readToken, tokens }: TokenFlags) {
    this.areNeeded = (token ?? tokens) !== undefined
    this.file = tokens
    if (token) this.#ofFlags.set(digestOf(token), new Caller(Rights.ALL, undefined, '--token'))
    if (readToken)
      this.#ofFlags.set(digestOf(readToken), new Caller(Rights.READ_ALL, undefined, '--read-token'))
  }

  static async from(flags: TokenFlags): Promise<Tokens> {
    const tokens = new Tokens(flags)
    if (flags.tokens !== undefined) await tokens.#apply(flags.tokens, await read(flags.tokens))
    return tokens
  }

  callerOf(token: string | undefined): Caller | undefined {
    if (!this.areNeeded) return Caller.ANYONE
    if (!token) return undefined
    const digest = digestOf(token)
    return this.#ofFlags.get(digest) ?? this.#ofFile.get(digest)
  }

  /** Takes the rights that are in the file now, or else keeps the last good ones. */
  async follow(naps: Naps, log: Log): Promise<void> {
    const { file } = this
    let trouble: string | undefined
    while (file !== undefined) {
      await naps.take(READ_EVERY_MS)
      if (naps.ended) return
      try {
        const text = await read(file)
        if (text === this.#text && trouble === undefined) continue
        await naps.take(SETTLE_MS)
        if (text !== (await read(file))) continue
        await this.#apply(file, text)
        trouble = undefined
        log('info', 'tokens_read', { count: this.#ofFile.size })
      } catch (error) {
        const message = messageOf(error)
        if (message !== trouble) log('warn', 'tokens_unusable', { message })
        trouble = message
      }
    }
  }

  async #apply(file: string, text: string): Promise<void> {
    const grants = await parseTokens(file, text, [...this.#ofFlags.keys()])
    const before = this.#ofFile
    this.#ofFile = new Map()
    this.#text = text
    for (const { name, digest, rights } of grants) {
      const known = before.get(digest)
      const caller = known?.name === name ? known : new Caller(rights, name)
      if (caller === known) before.delete(digest)
      caller.grant(rights)
      this.#ofFile.set(digest, caller)
    }
    for (const revoked of before.values()) revoked.grant(Rights.NONE)
  }
}

async function read(file: string): Promise<string> {
  try {
    return new TextDecoder().decode(await readFile(file))
  } catch (error) {
    throw invalidArgument(`--tokens ${file}: Cannot read it: ${systemCause(error)}.`)
  }
}
