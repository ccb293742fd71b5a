/** Beyond this many pairs of lines, all that differs is shown as gone and new. */
const MOST_PAIRS = 250_000
const CONTEXT = 2

/**
 * The lines that turn one text into another, with a little of what stays around them.
 * @param {string[]} before
 * @param {string[]} after
 * @returns {{ kind: 'same' | 'gone' | 'new' | 'gap', text: string }[]}
 */
export function differences(before, after) {
  const shortest = Math.min(before.length, after.length)
  let [head, tail] = [0, 0]
  while (head < shortest && before[head] === after[head]) head++
  while (head + tail < shortest && before.at(-1 - tail) === after.at(-1 - tail)) tail++
  const middle = (lines) => lines.slice(head, lines.length - tail)
  const lines = [
    ...marked('same', after.slice(0, head)),
    ...aligned(middle(before), middle(after)),
    ...marked('same', after.slice(after.length - tail)),
  ]
  const isShown = (i) =>
    lines.slice(Math.max(0, i - CONTEXT), i + CONTEXT + 1).some(({ kind }) => kind !== 'same')
  return lines.flatMap((line, i) => {
    if (isShown(i)) return line
    return i === 0 || isShown(i - 1) ? { kind: 'gap', text: '…' } : []
  })
}

const marked = (kind, lines) => lines.map((text) => ({ kind, text }))

/** By their longest common subsequence. */
function aligned(before, after) {
  if ((before.length + 1) * (after.length + 1) > MOST_PAIRS)
    return [...marked('gone', before), ...marked('new', after)]
  const common = Array.from({ length: before.length + 1 }, () => new Uint16Array(after.length + 1))
  for (let i = before.length - 1; i >= 0; i--)
    for (let j = after.length - 1; j >= 0; j--)
      common[i][j] =
        before[i] === after[j]
          ? common[i + 1][j + 1] + 1
          : Math.max(common[i + 1][j], common[i][j + 1])
  const lines = []
  let [i, j] = [0, 0]
  while (i < before.length && j < after.length) {
    if (before[i] === after[j]) lines.push({ kind: 'same', text: after[(i++, j++)] })
    else if (common[i + 1][j] >= common[i][j + 1]) lines.push({ kind: 'gone', text: before[i++] })
    else lines.push({ kind: 'new', text: after[j++] })
  }
  return [...lines, ...marked('gone', before.slice(i)), ...marked('new', after.slice(j))]
}
