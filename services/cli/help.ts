import { type Command, InvalidArgumentError } from 'commander'

/** Adds a client command, with the flags that pick a store. */
export type Add = (usage: string, summary: string) => Command

/** A section for the end of a help text. */
export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line.replace('$0', 'seneca-registry')}`).join('\n')}`
}

export function wholeNumber(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text)
  throw new InvalidArgumentError('It must be a whole number.')
}

/** For a flag that may be repeated, or given a list with commas. */
export function commaList(names: string, earlier: string[] = []): string[] {
  return [...earlier, ...names.split(',')]
}
