/* The commands on history. The table loads this at their first use. */
export { rollbackAcross } from './across'
export { purge } from './purge'
export { history } from './read'
export { rollback } from './rollback'
