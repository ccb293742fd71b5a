import type { ServerResponse } from 'node:http'
import {
  type Budget,
  checkNumbers,
  type Hold,
  invalidArgument,
  weightOf,
} from '../../plugin/internal'
import { Failure, toFailure } from './failures'

const strictUtf8 = new TextDecoder('utf-8', { fatal: true })

/** Reads request bodies, within a limit for each and the budget for all together. */
export class Bodies {
  constructor(
    private readonly maxBytes: number,
    private readonly budget: Budget,
  ) {}

  /** Gives a body only if all of it came. */
  async read(response: ServerResponse, hold: Hold, most = Infinity): Promise<Buffer> {
    const { req: request } = response
    const limit = Math.min(most, this.maxBytes)
    const { 'content-length': length, 'content-encoding': encoding, expect } = request.headers
    if (Number(length) > limit) throw tooLarge(limit)
    if (encoding !== undefined && encoding.toLowerCase() !== 'identity')
      throw new Failure(415, 'invalid_argument', 'Send the body without a Content-Encoding.')
    if (Number(length) > this.budget.largest) this.budget.admit(hold, Number(length))
    if (expect !== undefined) response.writeContinue()

    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = []
      let size = 0
      const take = (chunk: Buffer): void => {
        try {
          if ((size += chunk.length) > limit) throw tooLarge(limit)
          this.budget.admit(hold, size)
          chunks.push(chunk)
        } catch (error) {
          // The rest flows on unread. Closing now could keep the answer from the caller.
          request.off('data', take)
          chunks.length = 0
          reject(toFailure(error))
        }
      }
      request.on('data', take)
      request.on('end', () => resolve(Buffer.concat(chunks.splice(0))))
      request.on('error', () => reject(invalidArgument('The body broke off. Send it again.')))
    })
  }

  /** An empty body counts as `{}`. */
  async readJson(response: ServerResponse, hold: Hold): Promise<unknown> {
    const body = await this.read(response, hold)
    const text = body.length === 0 ? '{}' : orMalformed(() => strictUtf8.decode(body))
    this.budget.admit(hold, weightOf(text))
    const parsed = orMalformed((): unknown => JSON.parse(text))
    checkNumbers(text)
    return parsed
  }
}

function orMalformed<T>(read: () => T): T {
  try {
    return read()
  } catch {
    // The parser's own message would show the text, which may be a secret.
    throw invalidArgument('The body must be JSON in UTF-8, such as {"key":"a/b"}.')
  }
}

function tooLarge(limit: number): Failure {
  return new Failure(413, 'too_large', `The body has over ${limit} bytes. Send less at a time.`)
}
