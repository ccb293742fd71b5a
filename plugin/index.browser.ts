/* The entry of the browser build. There, each `.browser.ts` takes the place of the file beside it. */

export { RegistryError } from './base/errors'
export { connect } from './setup/connect'
