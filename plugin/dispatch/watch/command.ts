import type { Command } from '../../commands/command'
import { commandNamed } from '../../commands/table'

/** A watch as the hooks see it: a scan of its branch, which holds no value while it starts. */
export const WATCH: Command = { ...commandNamed('entries'), isBlind: () => true }
