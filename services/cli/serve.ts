import type { Command } from 'commander'
import { addStoreFlags } from './store-flags'

export function addServe(program: Command): void {
  addStoreFlags(program.command('serve'))
}
