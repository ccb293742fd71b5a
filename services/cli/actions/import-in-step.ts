/* `import --diff` and `import --prune`. */
import type { Registry } from '../../../plugin/api'
import { parseDuration, parseLimits, quote } from '../../../plugin/internal'
import { adding, counted, Flaw, grouped } from '../../transfer/flaw'
import { type Difference, differencesOf, straysIn } from '../../transfer/in-step'
import type { Reading } from '../../transfer/item'
import type { Load } from '../../transfer/load'
import { whyMissing } from '../../transfer/store-options'
import { using } from '../client'
import { interruptible } from '../exit'
import { onTerminal, printLines, showKey, showStatus, styled, tell } from '../output'
import { showValue } from '../show'

export function checkPrunable(
  { branch, below, doubled, total }: Load,
  { verbatim }: Reading,
): void {
  if (below === 0) throw new Flaw('It has no keys, so --prune would remove the whole branch.')
  if (!verbatim || doubled < total) return
  throw new Flaw(
    `Its keys already begin with ${quote(branch)}, so --key would put them one level down, and --prune ` +
      'would remove the real ones. To restore a backup, remove the branch, and import with no --key.',
  )
}

export async function showDifferences(job: Load, prunes: boolean): Promise<void> {
  const counts = { add: 0, change: 0, remove: 0 }
  const hasDefaultTtl = parseDuration(job.options.ttl ?? 0, 'The option "ttl"') > 0
  const show = (differences: Difference[]): Promise<void> => {
    for (const { type } of differences) counts[type]++
    const shown = differences.filter(({ type }) => prunes || type !== 'remove')
    return printLines(shown.map(onTerminal() ? forPeople : forPrograms))
  }

  async function compare(registry?: Registry): Promise<void> {
    showStatus('')
    const { written } = await job.preview(async (entries) =>
      show(await differencesOf(registry, entries, hasDefaultTtl)),
    )
    if (registry && job.branch !== '')
      for await (const strays of straysIn(registry, job.branch, job.keys))
        await show(strays.map((now) => ({ type: 'remove', key: now.key, now })))
    const { add, change, remove } = counts
    const removed = prunes ? `, remove ${grouped(remove)}` : ''
    tell(
      `Would add ${counted(add)}, change ${grouped(change)}${removed} and leave ${grouped(written - add - change)} as they are.`,
    )
    if (!prunes && remove > 0)
      tell(`With --prune, it would also remove ${counted(remove)} that the file lacks.`)
  }
  // To open a SQLite file that is not there would make it.
  await ((await whyMissing(job.options)) ? compare() : using(job.options, compare))
}

function forPrograms({ type, key, now, then, also = [] }: Difference): string {
  const values = [now, then].flatMap((each) => (each ? showValue(each) : []))
  return [type, key, ...values, ...(also.length > 0 ? [also.join()] : [])].join('\t')
}

function forPeople({ key, now, then, also = [] }: Difference): string {
  const extras = also.length > 0 ? styled('dim', ` (another ${also.join(' and ')})`) : ''
  return [
    ...(now ? [styled('red', `- ${showKey(key)} = ${showValue(now)}`)] : []),
    ...(then ? [styled('green', `+ ${showKey(key)} = ${showValue(then)}`) + extras] : []),
  ].join('\n')
}

/** After the writes, so that a key which has moved is never missing from both places. Gives how many went. */
export async function pruneBranch(job: Load): Promise<number> {
  const { manyKeys } = parseLimits(job.options.limits)
  const keys: string[] = []
  await interruptible((signal) =>
    using(job.options, async (registry) => {
      for await (const strays of straysIn(registry, job.branch, job.keys)) {
        signal.throwIfAborted()
        for (const { key } of strays) keys.push(key)
      }
      // In few calls, since each is one change to a history.
      for (let at = 0; at < keys.length; at += manyKeys) {
        signal.throwIfAborted()
        await registry.removeMany(keys.slice(at, at + manyKeys))
      }
    }).catch((error: unknown) => {
      throw adding(
        error,
        'The keys were written, but not all others removed. It is safe to run the command again.',
      )
    }),
  )
  return keys.length
}
