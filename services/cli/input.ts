import { isUtf8 } from 'node:buffer'
import { invalidArgument } from '../../plugin/internal'
import { located } from '../transfer/flaw'
import { jsonValue } from '../transfer/readers/json'
import { bytesSource } from '../transfer/source'
import { LONGEST_TEXT, MIB, Text } from '../transfer/text'
import { tell } from './output'

export const STANDARD_INPUT = 'standard input'

/** Node has put U+FFFD for each byte of an argument that is not UTF-8, and the byte is lost. */
export function typedText(given: string, name: string): string {
  if (!given.includes('\ufffd')) return given
  throw invalidArgument(
    `${name} is not UTF-8 text. Convert it, or give a real U+FFFD on standard input with "-".`,
  )
}

/** An argument as text. For `-`, standard input exactly as it comes. */
export async function textArgument(given: string): Promise<string> {
  if (given !== '-') return typedText(given, 'The value')
  const bytes = await readInput()
  if (isUtf8(bytes)) return bytes.toString()
  throw invalidArgument('Standard input is not UTF-8 text. Convert it, or encode it as base64.')
}

/** An argument as JSON, or standard input for `-`. `name` is for messages. */
export async function jsonArgument(given: string, name: string): Promise<unknown> {
  try {
    if (given !== '-') return jsonValue(typedText(given, name))
    return jsonValue(await (await Text.of(bytesSource([await readInput()]))).whole())
  } catch (error) {
    throw located(error, given === '-' ? STANDARD_INPUT : name)
  }
}

/** A command that waits for typing would otherwise seem to hang. */
export function hintAtTyping(): void {
  if (process.stdin.isTTY) tell('Reading standard input. End it with Ctrl-D.')
}

async function readInput(): Promise<Buffer> {
  hintAtTyping()
  const chunks: Buffer[] = []
  let bytes = 0
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    chunks.push(chunk)
    if ((bytes += chunk.length) > LONGEST_TEXT) {
      throw invalidArgument(`Standard input has over ${LONGEST_TEXT / MIB} MiB. Split it.`)
    }
  }
  return Buffer.concat(chunks)
}
