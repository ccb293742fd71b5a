import { ENV_NAME } from '../readers/env'
import type { Writer } from './writer'

const NAME = new RegExp(`^${ENV_NAME}$`, 'u')
/** No escape stands for the first two. The last would be refused as a Windows path. */
const UNWRITABLE = /\0|\p{Cs}|^[a-zA-Z]:\r/u

function quoted(text: string): string {
  if (/^[\w./:@,+=-]*$/.test(text)) return text
  if (!/['\r]/.test(text)) return `'${text}'`
  return `"${text.replace(/["\\$]/g, '\\$&').replaceAll('\r', '\\r')}"`
}

export function envWriter(): Writer {
  let isEmpty = true
  function flawIn(key: string, value: unknown): string | undefined {
    if (key === '') return 'a .env file has only the keys below it. Export the branch above'
    if (!NAME.test(key)) return 'a .env file cannot have that name'
    if (typeof value !== 'string') return 'its value is no text'
    return UNWRITABLE.test(value)
      ? 'its text has a character that a .env file cannot hold'
      : undefined
  }
  return {
    flawIn,
    nearest(key, value) {
      const text = typeof value === 'string' ? value : JSON.stringify(value)
      return flawIn(key, text) === undefined ? text : undefined
    },
    line(key, value) {
      isEmpty = false
      return `${key}=${quoted(value as string)}\n`
    },
    end: () => (isEmpty ? '# No keys.\n' : ''),
  }
}
