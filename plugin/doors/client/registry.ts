import { Tree } from './tree'

/** The typed client. A failed call rejects with a `RegistryError`. */
export class Registry<Schemas = unknown> extends Tree<Schemas> {}
