const { LIVE, MEMBERS, TALLY_BASE } = require('./workload')

const PROPERTIES = {
  lost: 'no acknowledged write is lost',
  twice: 'no incr is applied twice',
  stale: 'no read is older than a write acknowledged before it began',
  torn: 'no transaction is seen in part',
  phantom: 'no write reported unavailable took effect',
  watcher: 'every watcher ends on the true state, and never goes backwards',
  lock: 'no two holders of a lock overlap, and their tokens grow',
  code: 'every failure is unavailable, or outcome_unknown for a write',
}

const isRead = ({ type }) => type === 'read' || type === 'readGroup'
const isOk = ({ outcome }) => outcome === 'ok'

/**
 * Judges a run by its calls, the tree as it was at the end, and what each watcher knew by then.
 * Gives a `{ property, evidence }` for each violation.
 */
function check({ calls, holdings, tree, views }) {
  const violations = []
  const report = (property, evidence) => violations.push({ property, evidence })
  for (const call of calls) {
    const allowed = ['ok', 'unavailable', ...(isRead(call) ? [] : ['outcome_unknown'])]
    if (!allowed.includes(call.outcome)) report('code', { call })
    if (call.mark) checkEffect(call, call.mark in tree ? 1 : 0, report)
    if (call.tally) checkEffect(call, digitOf(tree[call.tally] ?? 0, call.worker), report)
  }
  checkHoldings(holdings, report)
  for (const [cell, ofCell] of groupBy(calls, 'cell')) checkCell(cell, ofCell, tree, report)
  for (const [key, incrs] of groupBy(calls, 'counter')) checkCounter(incrs, tree[key] ?? 0, report)
  for (const view of views) {
    for (const change of view.backwards) report('watcher', { change })
    for (const difference of differences(view, tree)) report('watcher', difference)
  }
  return violations
}

function checkHoldings(holdings, report) {
  const inOrder = holdings.toSorted((a, b) => a.start - b.start)
  for (const [i, later] of inOrder.slice(1).entries()) {
    const earlier = inOrder[i]
    if (later.start < earlier.end || later.token <= earlier.token)
      report('lock', { earlier, later })
  }
}

function groupBy(calls, field) {
  const groups = new Map()
  for (const call of calls.filter((each) => each[field])) {
    if (!groups.has(call[field])) groups.set(call[field], [])
    groups.get(call[field]).push(call)
  }
  return groups
}

const digitOf = (tally, worker) => Math.floor(tally / TALLY_BASE ** worker) % TALLY_BASE

function checkEffect(call, times, report) {
  if (times > 1) report('twice', { call, times })
  if (times === 0 && isOk(call)) report('lost', { call })
  if (times > 0 && call.outcome === 'unavailable') report('phantom', { call })
}

function checkCounter(incrs, final, report) {
  const acknowledged = incrs.filter(isOk)
  const unknown = incrs.filter(({ outcome }) => outcome === 'outcome_unknown').length
  const counts = { final, acknowledged: acknowledged.length, unknown }
  if (final < acknowledged.length) report('lost', counts)
  if (final > acknowledged.length + unknown) report('twice', counts)
  const bySum = new Map()
  for (const call of acknowledged) {
    if (bySum.has(call.result)) report('lost', { call, sameSumAs: bySum.get(call.result) })
    bySum.set(call.result, call)
  }
}

/**
 * A write has surely taken effect once it is acknowledged or has been read. A read is stale if it
 * gives write A, and some write B began after A took effect and took effect before the read began.
 */
function checkCell(cell, calls, tree, report) {
  const keys = cell.includes('/groups/') ? MEMBERS.map((member) => `${cell}/${member}`) : [cell]
  const last = {
    cell,
    result: keys.map((key) => tree[key] ?? null),
    start: Number.MAX_VALUE,
    end: Infinity,
  }
  const reads = [...calls.filter((call) => isRead(call) && isOk(call)), last]
  const writes = new Map([[null, { call: 'the empty cell', start: -Infinity, done: -Infinity }]])
  for (const call of calls.filter((each) => !isRead(each))) {
    writes.set(call.id, { call, start: call.start, done: isOk(call) ? call.end : Infinity })
  }
  for (const read of reads) {
    if (new Set(read.result).size > 1) report('torn', { read })
    const write = writes.get(read.result[0])
    if (!write || write.start > read.end || write.call.outcome === 'unavailable') {
      report('phantom', { read, write: write?.call })
    }
    if (write) write.done = Math.min(write.done, read.end)
  }

  const byDone = [...writes.values()]
    .filter(({ done }) => done < Infinity)
    .sort((a, b) => a.done - b.done)
  let [next, newest] = [0, byDone[0]]
  for (const read of reads.sort((a, b) => a.start - b.start)) {
    for (; next < byDone.length && byDone[next].done < read.start; next++) {
      if (byDone[next].start > newest.start) newest = byDone[next]
    }
    if (writes.get(read.result[0])?.done < newest.start) {
      report(read === last ? 'lost' : 'stale', { read, missed: newest.call })
    }
  }
}

/** Where a watcher's state is not that of the watched branch. */
function differences({ state }, tree) {
  const watched = Object.keys(tree).filter((key) => key.startsWith(`${LIVE}/`))
  return [...new Set([...watched, ...Object.keys(state)])]
    .filter((key) => state[key] !== tree[key])
    .map((key) => ({ key, watched: state[key], stored: tree[key] }))
}

module.exports = { check, differences, PROPERTIES }
