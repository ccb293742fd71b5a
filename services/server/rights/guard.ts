import { RegistryError } from '../../../plugin/api'
import { type Call, type Hook, prefixOf, quote, ROOT } from '../../../plugin/internal'
import { checkAnnouncements } from './announcements'
import type { Visit } from './caller'
import { reachOf } from './reach'
import { Rights } from './rights'

const READ_ONLY = 'This token can only read. Use one that may write.'

/** The one check of rights. It goes by a call's arguments alone, so a refusal tells nothing of the tree. */
export function guard(namespace: string): Hook {
  function check(call: Call, rights: Rights): void {
    const { reads, writes } = reachOf(call, namespace)
    const unwritable = (call.command.speaksForOthers ? [ROOT] : writes).find(
      (key) => !rights.mayWrite(key),
    )
    if (unwritable !== undefined) throw denied('write', unwritable, rights)
    const unreadable = reads.find((key) => !rights.mayRead(key))
    if (unreadable === undefined) return
    const sight = call.command.split.how === 'scan' ? rights.readableIn(unreadable) : []
    if (sight.length === 0) throw denied('read', unreadable, rights)
    call.sight = sight.map((key) => prefixOf(namespace) + key)
  }

  return (attempt, next) => {
    // A call with no origin is the service's own.
    if (!attempt.origin) return next()
    const { rights, name } = (attempt.origin as Visit).caller
    if (rights === Rights.ALL) return next()
    const { writes, isDryRun } = attempt.command
    if (writes && !isDryRun && !rights.writesAnything) throw new RegistryError('denied', READ_ONLY)
    // It throws where the arguments cannot be checked, and the call then does not run.
    const call = attempt.checked()
    check(call, rights)
    if (writes) checkAnnouncements(attempt, rights, namespace)
    if (writes && name !== undefined) call.stamp = { ...call.stamp, by: name }
    return next()
  }
}

export function whyDenied(verb: 'read' | 'write', key: string, rights: Rights): string {
  if (verb === 'write' && !rights.writesAnything) return READ_ONLY
  const what = key === ROOT ? 'the whole tree' : quote(key)
  return `This token may not ${verb} ${what}. GET /v1/access lists its rights.`
}

function denied(...cause: Parameters<typeof whyDenied>): RegistryError {
  return new RegistryError('denied', whyDenied(...cause))
}
