/* What the dispatcher loads at the first watch. */
export { WATCH } from './command'
export { Feeds } from './feeds'
export { Watcher } from './watcher'
