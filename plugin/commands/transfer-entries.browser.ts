import type { Entries } from './entry'

/** Only `copy` sends these, and a page has no command line. */
export const TRANSFER_COMMANDS = {} as Entries<'exportHistory' | 'importHistory'>
