/* `seneca-registry/keyv`: Keyv in both directions. Neither loads the package `keyv` itself. */

export { keyvAdapter } from './doors/keyv/adapter'
export { keyvStore } from './stores/keyv'
