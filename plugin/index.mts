import './runtime/bundle.js'

export * from './api.js'
export { default } from './index.js'
