import { mkdirSync } from 'node:fs'
import { homedir } from 'node:os'
import { isAbsolute, join } from 'node:path'
import { invalidArgument, messageOf } from '../../plugin/base/errors'

/** The store of every command that names none, so that they all see one tree. */
export function defaultStore(): string {
  try {
    const folder = join(dataFolder(), 'seneca-registry')
    // The tree may hold secrets.
    mkdirSync(folder, { recursive: true, mode: 0o700 })
    return `sqlite:${join(folder, 'registry.db')}`
  } catch (error) {
    throw invalidArgument(
      `Cannot make the folder of the default store (${messageOf(error)}). ` +
        'Name a store with --store, or set XDG_DATA_HOME.',
    )
  }
}

function dataFolder(): string {
  const { XDG_DATA_HOME, LOCALAPPDATA } = process.env
  // The XDG specification says to ignore a relative path.
  if (XDG_DATA_HOME && isAbsolute(XDG_DATA_HOME)) return XDG_DATA_HOME
  if (process.platform === 'win32') return LOCALAPPDATA || join(homedir(), 'AppData', 'Local')
  if (process.platform === 'darwin') return join(homedir(), 'Library', 'Application Support')
  return join(homedir(), '.local', 'share')
}
