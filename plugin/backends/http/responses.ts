import { codeOf, type ErrorInfo, messageOf, RegistryError, unanswered } from '../../base/errors'

/** No more than this is read of an answer that is not the one asked for. */
export const LONGEST_REFUSAL = 16 * 1024

/** Cuts text that comes in pieces into lines. */
export class LineReader {
  #partial = ''

  constructor(private readonly onLine: (line: string) => unknown) {}

  add(text: string): void {
    let start = 0
    for (let end; (end = text.indexOf('\n', start)) >= 0; start = end + 1) {
      const line = this.#partial + text.slice(start, end)
      this.#partial = ''
      this.onLine(line)
    }
    this.#partial += text.slice(start)
  }
}

/** A code that this version does not know promises nothing about a write. */
export function toError(info: ErrorInfo, writes: boolean): RegistryError {
  const code = codeOf(info)
  return code ? new RegistryError(code, messageOf(info)) : unanswered(messageOf(info), writes)
}

/** The error that an answer stands for. It may come from a proxy, or from something else altogether. */
export function refusalIn(status: number, body: string, name: string, writes: boolean): Error {
  if (status === 401)
    return new RegistryError(
      'denied',
      `${name} needs a token, and got none or a wrong one. Give it as http.token, or to the command line as REGISTRY_TOKEN.`,
    )
  const info = errorIn(body)
  if (info) return toError(info, writes)
  if (status === 403)
    return new RegistryError('denied', `${name} answered 403. Check the proxy in front of it.`)
  if (status === 413)
    return new RegistryError('too_large', `${name} takes no request of this size. Split the call.`)
  // A gateway says 5xx also when it lost the service after passing the request on.
  const turnedAway = status >= 300 && status < 500
  const hint = status >= 500 ? '' : ', and not as a registry does; check the URL'
  return unanswered(`${name} answered ${status}${hint}`, writes && !turnedAway)
}

function errorIn(body: string): ErrorInfo | undefined {
  try {
    const { error } = JSON.parse(body) as { error: ErrorInfo }
    return codeOf(error) && error
  } catch {
    return undefined
  }
}
