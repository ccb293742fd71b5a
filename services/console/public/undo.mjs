import { call } from './api.mjs'
import { byId, counted, setText, visibleKey } from './dom.mjs'

const REASONS = {
  changed: 'it has changed since',
  expired: 'its earlier value has expired',
  live: 'it is a lock or a registration',
  unknown: 'its history does not reach back so far',
  damaged: 'its history is damaged',
}

/** Shows a line at the foot of the page, with an Undo button if there is a rollback to offer. */
function announce(text, rollback) {
  setText(byId('undo-text'), text)
  byId('undo-bar').hidden = text === ''
  byId('undo').hidden = !rollback
  byId('undo').onclick = () => undo(rollback)
}

byId('undo-close').addEventListener('click', () => announce(''))

async function undo(rollback) {
  announce('Undoing…')
  try {
    announce(outcomeOf(await call('rollback', rollback)))
  } catch (error) {
    announce(error.message, rollback)
  }
}

function outcomeOf({ restored, removed, left }) {
  const done =
    restored + removed > 0 || left.length === 0
      ? `Undone for ${counted(restored + removed, 'key')}. `
      : ''
  if (left.length === 0) return done.trim()
  const more = left.length > 1 ? ` So were ${counted(left.length - 1, 'more key')}.` : ''
  return `${done}${visibleKey(left[0].key)} was left: ${REASONS[left[0].reason]}.${more}`
}

/** The newest recorded change at a key, or in a branch. None where there is no history. */
async function lastChange(key, recurse) {
  try {
    if (!recurse)
      return (await call('history', { key, limit: 1 })).changes.find(
        ({ unrecorded }) => !unrecorded,
      )
    const { change, entries } = await call('rollback', { key, recurse, dryRun: true })
    return change && entries.length > 0
      ? { ...(await lastChange(entries[0].key)), keys: entries.length }
      : undefined
  } catch {
    return undefined
  }
}

/**
 * Runs a write, and offers to undo it if it was recorded. Undo names that very change, so it never
 * takes back somebody else's.
 * @param {{ key: string, recurse?: boolean, value?: unknown }} deed With no value, a removal.
 * @param {() => Promise<unknown>} write Gives false if it wrote nothing.
 */
export async function undoable({ key, recurse, value }, verb, write) {
  announce('')
  const before = await lastChange(key, recurse)
  const result = await write()
  const after = result === false ? undefined : await lastChange(key, recurse)
  if (
    after?.id &&
    after.id !== before?.id &&
    JSON.stringify(after.value) === JSON.stringify(value)
  ) {
    const what = recurse ? `${counted(after.keys, 'key')} with a history in ` : ''
    announce(`${verb} ${what}${visibleKey(key)}.`, { key, recurse, change: after.id })
  }
  return result
}

/** Brings back the state that a change left. */
export async function restore({ key, id, value }) {
  try {
    const result = await undoable({ key, value }, 'Restored', () =>
      call('rollback', { key, to: id }),
    )
    if (result.left.length > 0) announce(outcomeOf(result))
  } catch (error) {
    announce(error.message)
  }
}
