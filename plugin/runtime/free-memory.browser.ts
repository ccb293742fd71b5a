import { RegistryError } from '../base/errors'

export function freeMemory(): number {
  throw new RegistryError('unsupported', 'A browser does not tell its free memory. Use maxBytes.')
}
