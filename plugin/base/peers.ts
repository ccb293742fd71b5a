import { RegistryError } from './errors'

/** Loads a package that only some users need. A missing one gives the command that installs it. */
export async function loadPeer<T>(
  name: string,
  neededFor: string,
  load: () => Promise<T>,
): Promise<T> {
  try {
    return await load()
  } catch (error) {
    if ((error as { code?: string }).code !== 'MODULE_NOT_FOUND') throw error
    throw new RegistryError(
      'unsupported',
      `${neededFor} needs a package that is not installed. Run: npm install ${name}`,
    )
  }
}
