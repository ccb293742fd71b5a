import { noteServiceDate } from './clock.mjs'

const TOKEN = 'seneca-registry-token'
const PATIENCE_MS = 30_000

const isWithin = (key, branch) => branch === '' || `${key}/`.startsWith(`${branch}/`)

/** Who is using the console. It fires `refused` when the service wants another token. */
export const session = Object.assign(new EventTarget(), {
  /** The branches that its token covers. */
  rights: { read: [], write: [] },
  mayRead: (key) => session.rights.read.some((branch) => isWithin(key, branch)),
  mayWrite: (key) => session.rights.write.some((branch) => isWithin(key, branch)),
  /** The nearest branch, at or below this one if there is any, where it may add a key. */
  placeToAdd: (key) =>
    session.mayWrite(key)
      ? key
      : (session.rights.write.find((branch) => isWithin(branch, key)) ?? session.rights.write[0]),
  token: () => sessionStorage.getItem(TOKEN),
  keep: (token) => sessionStorage.setItem(TOKEN, token),
  forget: () => sessionStorage.removeItem(TOKEN),
})

export function failure(code, message) {
  return Object.assign(new Error(message), { code })
}

/**
 * Gives a good response, or throws an error with a code. The path is relative to the page, so that
 * a proxy may put the service in a folder.
 */
export async function request(path, init) {
  const token = session.token()
  const headers = token ? { authorization: `Bearer ${token}` } : {}
  const signal = AbortSignal.timeout(PATIENCE_MS)
  const response = await fetch(path, { headers, signal, ...init }).catch(() => {
    throw failure('unavailable', 'The service did not answer.')
  })
  noteServiceDate(response.headers.get('date'))
  if (response.ok) return response
  if (response.status === 401) session.dispatchEvent(new Event('refused'))
  const { error } = await response.json().catch(() => ({}))
  throw failure(
    error?.code ?? 'unavailable',
    error?.message ?? `The answer was ${response.status}.`,
  )
}

function post(name, body) {
  return request(`v1/commands/${name}`, { method: 'POST', body: JSON.stringify(body) })
}

/** Runs one command, and gives its reply. */
export async function call(name, args) {
  return (await post(name, args)).json()
}

/**
 * Runs one command many times in one request.
 * @returns {Promise<{ reply?: object, error?: { code: string, message: string } }[]>}
 */
export async function callEach(name, batch) {
  if (batch.length === 0) return []
  const lines = (await (await post(name, batch)).text()).trim().split('\n')
  return lines.map((line) => JSON.parse(line)).sort((a, b) => a.id - b.id)
}
