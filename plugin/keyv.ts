/* `seneca-registry/keyv`: Keyv in both directions. Neither loads the package `keyv` itself. */

import './runtime/bundle'

export { keyvAdapter } from './doors/keyv/adapter'
export { keyvStore } from './stores/keyv'
