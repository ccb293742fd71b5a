/* The entry of the browser build. There, each `.browser.ts` takes the place of the file beside it. */

// Node loads this on demand. In a page, a part of its own would weigh more than it saves.
import './dispatch/watch'

export { RegistryError } from './base/errors'
export { connect } from './setup/connect'
