/*
 * Whether held answers can be given together. A watch tells of a transaction late, and key by key.
 * So only reads can prove that several answers were all true at one instant.
 */

/** One read of the store, at some instant between these two ticks of a counter. */
export interface Read {
  readonly sentAt: number
  readonly answeredAt: number
}

/** The first read that gave an answer, and then the latest ones that gave it again. */
export type Reads = readonly Read[]

const MOST_READS = 4

export function withRead(earlier: Reads | undefined, read: Read): Reads {
  return earlier ? [earlier[0], ...earlier.slice(1).slice(2 - MOST_READS), read] : [read]
}

interface Answer {
  /** None where the key had no value. */
  readonly entry: object | undefined
  readonly reads: Reads
}

export function wereTrueTogether(answers: readonly Answer[]): boolean {
  const firsts = answers.map(({ reads }) => reads[0])
  const candidates = answers.find(({ entry }) => !entry)?.reads ?? [
    firsts.reduce((a, b) => (b.answeredAt > a.answeredAt ? b : a)),
  ]
  return candidates.some((read) => answers.every((answer) => wasTrueAt(answer, read)))
}

/** A version never comes back, so it held between two reads that gave it. An absence may not have. */
function wasTrueAt({ entry, reads }: Answer, read: Read): boolean {
  if (reads.includes(read)) return true
  const [first, last] = [reads[0], reads[reads.length - 1]]
  return entry !== undefined && first.answeredAt < read.sentAt && read.answeredAt < last.sentAt
}
