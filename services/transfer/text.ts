import { TextDecoder } from 'node:util'
import { invalidArgument, quote } from '../../plugin/internal'
import { Flaw } from './flaw'
import type { Source } from './source'

export const MIB = 1024 * 1024
/** The most that is held as one piece of text: a whole document. */
export const LONGEST_TEXT = 64 * MIB

const LINE_END = /\r\r?\n|\r/g

/** A source as text, the same however it was saved: no byte-order mark, and `\n` ends a line. */
export class Text {
  private constructor(
    private readonly source: Source,
    private readonly encoding: string,
  ) {}

  /** `declared` is for a file that does not mark its own encoding. */
  static async of(source: Source, declared = 'utf-8'): Promise<Text> {
    const fallback = checkEncoding(declared)
    for await (const head of source.chunks())
      return new Text(source, markedEncoding(head) ?? fallback)
    return new Text(source, fallback)
  }

  /** The beginning, from the first character that is not blank. */
  async start(): Promise<string> {
    let start = ''
    for await (const piece of this.#pieces()) {
      start = (start + piece).trimStart()
      if (start.length >= 1024) break
    }
    return start.slice(0, 1024)
  }

  /** Node keeps a long string that it makes from Latin-1 or UTF-16 bytes outside the heap. */
  async whole(longest = LONGEST_TEXT): Promise<string> {
    const parts: [Buffer, BufferEncoding][] = []
    let length = 0
    for await (const piece of this.#pieces()) {
      if ((length += piece.length) > longest) {
        throw new Flaw(`It has over ${longest / MIB} MiB, the most for its format. Split it.`)
      }
      const encoding = /[\u0100-\uffff]/.test(piece) ? 'utf16le' : 'latin1'
      parts.push([Buffer.from(piece, encoding), encoding])
    }
    const isWide = parts.some(([, encoding]) => encoding !== 'latin1')
    const [bytes, encoding] = [
      Buffer.allocUnsafe(isWide ? 2 * length : length),
      isWide ? 'utf16le' : 'latin1',
    ] as const
    let at = 0
    for (const [part, own] of parts.splice(0)) at += bytes.write(part.toString(own), at, encoding)
    return bytes.toString(encoding)
  }

  /** Every line, a batch at a time. */
  async *lines(longest: number): AsyncGenerator<string[]> {
    let open = ''
    let ended = 0
    for await (const piece of this.#pieces()) {
      const lines = piece.split('\n')
      lines[0] = open + lines[0]
      if (lines[0].length > longest)
        throw new Flaw('The line is longer than any key with its value.', ended + 1)
      open = lines.pop() as string
      ended += lines.length
      yield lines
    }
    if (open !== '') yield [open]
  }

  async *#pieces(): AsyncGenerator<string> {
    let line = 1
    let held = ''
    let first = true
    for await (const decoded of this.#decoded()) {
      let text = held + decoded
      if (first) text = text.replace(/^\ufeff+/, '')
      first &&= text === ''
      // The line feed of a carriage return may be in the next chunk.
      held = text.endsWith('\r\r') ? '\r\r' : text.endsWith('\r') ? '\r' : ''
      text = text.slice(0, text.length - held.length).replace(LINE_END, '\n')
      const nul = text.indexOf('\0')
      if (nul >= 0) {
        throw new Flaw(
          'It has a NUL character, so it is damaged or is not text.',
          line + lineEnds(text.slice(0, nul)),
        )
      }
      line += lineEnds(text)
      yield text
    }
    yield held.replace(LINE_END, '\n')
  }

  async *#decoded(): AsyncGenerator<string> {
    const decoder = this.#decoder()
    let soundBytes = 0
    try {
      for await (const chunk of this.source.chunks()) {
        yield decoder.decode(chunk, { stream: true })
        soundBytes += chunk.length
      }
      yield decoder.decode()
    } catch (error) {
      if ((error as { code?: string }).code !== 'ERR_ENCODING_INVALID_ENCODED_DATA') throw error
      const remedy = this.encoding.startsWith('utf-16')
        ? 'It is damaged or cut short.'
        : 'Save it as UTF-8, or import it with its own encoding, such as --encoding windows-1252.'
      throw new Flaw(
        `It is not valid ${this.encoding.toUpperCase()}. ${remedy}`,
        await this.#lineOfBadByte(soundBytes),
      )
    }
  }

  /** A decoder does not say where it failed, so the chunk at fault is fed again in small steps. */
  async #lineOfBadByte(soundBytes: number): Promise<number> {
    const decoder = this.#decoder()
    let line = 1
    let last = ''
    const feed = (bytes: Buffer): void => {
      for (const char of decoder.decode(bytes, { stream: true })) {
        if (char === '\r' ? last !== '\r' : char === '\n' && last !== '\r') line++
        last = char
      }
    }
    try {
      for await (const chunk of this.source.chunks()) {
        soundBytes -= chunk.length
        if (soundBytes >= 0) feed(chunk)
        else for (let at = 0; at < chunk.length; at++) feed(chunk.subarray(at, at + 1))
      }
    } catch {
      // The bad byte: `line` has stopped at it.
    }
    return line
  }

  #decoder(): TextDecoder {
    return new TextDecoder(this.encoding, { fatal: true })
  }
}

export function lineEnds(text: string): number {
  let count = 0
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++
  return count
}

/** Gives the line of any offset, quickly. */
export function lineFinder(text: string): (offset: number) => number {
  const ends = new Uint32Array(lineEnds(text))
  for (let i = 0, at = -1; i < ends.length; i++) ends[i] = at = text.indexOf('\n', at + 1)
  return (offset) => {
    let [low, high] = [0, ends.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if (ends[middle] < offset) low = middle + 1
      else high = middle
    }
    return low + 1
  }
}

/** A text's lines, one at a time. */
export class Lines {
  /** That of the line which `next` gave last. */
  number = 0
  #at = 0

  constructor(private readonly text: string) {}

  next(): string | undefined {
    const start = this.#at
    if (start > this.text.length) return undefined
    const end = this.text.indexOf('\n', start)
    this.#at = (end < 0 ? this.text.length : end) + 1
    this.number++
    return this.text.slice(start, this.#at - 1)
  }
}

function checkEncoding(label: string): string {
  try {
    return new TextDecoder(label).encoding
  } catch {
    throw invalidArgument(
      `The encoding ${quote(label)} is unknown. Use a name such as windows-1252 or shift_jis.`,
    )
  }
}

function markedEncoding(head: Buffer): string | undefined {
  const hex = head.toString('hex', 0, 4)
  if (hex === 'fffe0000' || hex === '0000feff') throw new Flaw('It is UTF-32. Save it as UTF-8.')
  if (hex.startsWith('1f8b')) throw new Flaw('It is compressed. Pipe it in from "gunzip -c".')
  if (hex === '504b0304') throw new Flaw('It is a zip archive. Unpack it first.')
  if (hex.startsWith('efbbbf')) return 'utf-8'
  // Without a mark, UTF-16 shows in the zero half of the ASCII that these formats begin with.
  if (/^fffe|^(?!00)..00(?!00)..00/.test(hex)) return 'utf-16le'
  if (/^feff|^00(?!00)..00(?!00)../.test(hex)) return 'utf-16be'
  return undefined
}
