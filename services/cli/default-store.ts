import { homedir } from 'node:os'
import { isAbsolute, join } from 'node:path'

/** The store of every command that names none, so that they all see one tree. */
export function defaultStore(): string {
  return `sqlite:${join(dataFolder(), 'seneca-registry', 'registry.db')}`
}

function dataFolder(): string {
  const { XDG_DATA_HOME, LOCALAPPDATA } = process.env
  // The XDG specification says to ignore a relative path.
  if (XDG_DATA_HOME && isAbsolute(XDG_DATA_HOME)) return XDG_DATA_HOME
  if (process.platform === 'win32') return LOCALAPPDATA || join(homedir(), 'AppData', 'Local')
  if (process.platform === 'darwin') return join(homedir(), 'Library', 'Application Support')
  return join(homedir(), '.local', 'share')
}
