import { call, callEach, failure, request, session } from './api.mjs'
import { byId, counted, setText, visibleKey } from './dom.mjs'
import { undoable } from './undo.mjs'
import { fromExpiry, fromInput } from './values.mjs'

/**
 * Shows a dialog until `submit` succeeds or the user leaves it. What `submit` throws is shown in it.
 * Resolves to what `submit` gave, or to undefined.
 */
function converse(dialog, submit) {
  const form = dialog.querySelector('form')
  const problem = dialog.querySelector('.error')
  let busy = false
  let result
  setText(problem, '')
  form.onsubmit = async (event) => {
    event.preventDefault()
    if (busy) return
    busy = true
    try {
      result = await submit(form.elements, event.submitter)
      dialog.close()
    } catch (error) {
      setText(problem, error.message)
    }
    busy = false
  }
  if (form.elements.cancel) form.elements.cancel.onclick = () => dialog.close()
  dialog.showModal()
  return new Promise((resolve) => (dialog.onclose = () => resolve(result)))
}

/** Resolves to the new key, if one was added. It never overwrites. */
export function addKey(prefix) {
  const dialog = byId('add-dialog')
  const form = dialog.querySelector('form')
  form.reset()
  form.elements.key.value = prefix
  return converse(dialog, async ({ key, type, value, ttl }) => {
    const entry = {
      key: key.value.split('/').filter(Boolean).join('/'),
      value: fromInput({ type: type.value, text: value.value }),
      ttl: fromExpiry(ttl.value),
    }
    const add = async () => (await call('cas', { ...entry, version: 0 })).ok
    if (await undoable(entry, 'Added', add)) return entry.key
    throw failure('invalid_key', 'This key already has a value. Edit it, or pick another.')
  })
}

/** Resolves to `{ recurse }` if anything was removed. It never removes more keys than it has shown. */
export function removeKey(key) {
  const dialog = byId('remove-dialog')
  const { own, all } = dialog.querySelector('form').elements
  const text = byId('remove-text')
  let shown

  async function count() {
    const [{ count: total }, { found }, isKept] = await Promise.all([
      call('count', { key }),
      call('has', { key }),
      hasHistory(key),
    ])
    // Another key's dialog may have taken its place.
    if (dialog.dataset.key !== key) return
    shown = { total, below: total - Number(found) }
    setText(
      text,
      total === 0
        ? 'Nothing is stored here.'
        : `${extentOf(found, shown.below)} ${isKept ? 'You can undo this for keys that have a history.' : 'This cannot be undone.'}`,
    )
    setText(all, `Remove ${counted(total, 'key')}`)
    all.disabled = total === 0
    own.hidden = !found || shown.below === 0
  }

  dialog.dataset.key = key
  setText(byId('remove-key'), visibleKey(key))
  setText(text, 'Counting…')
  setText(all, 'Remove')
  all.disabled = own.hidden = true
  count().catch((error) => setText(text, error.message))
  return converse(dialog, async (_, button) => {
    const agreed = shown
    const recurse = button === all && agreed.below > 0
    if (recurse) await count()
    if (shown.total > agreed.total)
      throw failure('invalid_argument', 'Keys were added meanwhile. Check the new count.')
    await undoable({ key, recurse }, 'Removed', () => call('remove', { key, recurse }))
    return { recurse }
  })
}

/** Goes by two of its first keys, since a branch's own key often has none. */
async function hasHistory(branch) {
  try {
    const { entries } = await call('entries', { key: branch, limit: 2 })
    const answers = await callEach(
      'history',
      entries.map(({ key }) => ({ key, limit: 1 })),
    )
    return answers.some(({ reply }) => reply?.changes.length > 0)
  } catch {
    return false
  }
}

function extentOf(found, below) {
  if (below === 0) return 'This removes its value.'
  return `This removes ${found ? 'its value and ' : ''}${counted(below, 'key')} below it.`
}

/** Resolves, once the service accepts a token, to what that token may do. */
export async function signIn() {
  const dialog = byId('token-dialog')
  let access
  while (!access) {
    access = await converse(dialog, async ({ token }) => {
      const refused = failure('denied', 'The service does not know this token.')
      const given = token.value.trim()
      if (!/^[!-~]+$/.test(given)) throw refused
      session.keep(given)
      const response = await request('v1/access').catch((error) => {
        session.forget()
        throw error.code === 'denied' ? refused : error
      })
      token.value = ''
      return response.json()
    })
  }
  return access
}
