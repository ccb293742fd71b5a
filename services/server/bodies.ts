import type { IncomingMessage, ServerResponse } from 'node:http'
import { checkNumbers, invalidArgument } from '../../plugin/internal'
import { busy, Failure } from './failures'

/** How many bodies of the largest size may be on their way in at one time. */
const LARGEST_AT_ONCE = 4
const LEAST_ROOM = 64 * 1024 * 1024

const strictUtf8 = new TextDecoder('utf-8', { fatal: true })

/** Reads request bodies, within a limit for each and one for all together. */
export class Bodies {
  #room: number

  constructor(private readonly maxBytes: number) {
    this.#room = Math.max(LEAST_ROOM, maxBytes * LARGEST_AT_ONCE)
  }

  /** Gives a body only if all of it came. */
  async read(request: IncomingMessage, response: ServerResponse, most = Infinity): Promise<Buffer> {
    const limit = Math.min(most, this.maxBytes)
    const { 'content-length': length, 'content-encoding': encoding, expect } = request.headers
    if (Number(length) > limit) throw tooLarge(limit)
    if (encoding !== undefined && encoding.toLowerCase() !== 'identity')
      throw new Failure(415, 'invalid_argument', 'Send the body without a Content-Encoding.')
    if (expect !== undefined) response.writeContinue()

    let size = 0
    try {
      return await new Promise((resolve, reject) => {
        const chunks: Buffer[] = []
        const take = (chunk: Buffer): void => {
          size += chunk.length
          this.#room -= chunk.length
          if (size <= limit && this.#room >= 0) return void chunks.push(chunk)
          // The rest flows on unread. Closing now could keep the answer from the caller.
          request.off('data', take)
          chunks.length = 0
          reject(size > limit ? tooLarge(limit) : busy('Too many large requests are under way'))
        }
        request.on('data', take)
        request.on('end', () => resolve(Buffer.concat(chunks)))
        request.on('error', () => reject(invalidArgument('The body broke off. Send it again.')))
      })
    } finally {
      this.#room += size
    }
  }

  /** An empty body counts as `{}`. */
  async readJson(request: IncomingMessage, response: ServerResponse): Promise<unknown> {
    const body = await this.read(request, response)
    let text: string, parsed: unknown
    try {
      text = body.length === 0 ? '{}' : strictUtf8.decode(body)
      parsed = JSON.parse(text)
    } catch {
      // The parser's own message would show the text, which may be a secret.
      throw invalidArgument('The body must be JSON in UTF-8, such as {"key":"a/b"}.')
    }
    checkNumbers(text)
    return parsed
  }
}

function tooLarge(limit: number): Failure {
  return new Failure(413, 'too_large', `The body has over ${limit} bytes. Send less at a time.`)
}
