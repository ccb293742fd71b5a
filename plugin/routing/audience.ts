import type { Provider } from './provider'
import type { Route, Targets } from './routes'

/**
 * Groups the targets of a message with observers. One provider of each group gets it. No process may
 * get it twice: Seneca would run it again, or answer the copy with nothing.
 */
export function audienceOf(
  consumers: Targets,
  observers: Targets,
  ownPlaces: ReadonlySet<string> | undefined,
): Targets[] {
  const groups: Targets[] = []
  const groupByName = new Map<string, Targets>()
  const isOwn = ({ place }: Provider): boolean => place !== undefined && !!ownPlaces?.has(place)
  const groupOf = (provider: Provider): Targets | undefined =>
    namesOf(provider)
      .map((name) => groupByName.get(name))
      .find(Boolean)
  for (const [provider, route] of observers) {
    if (isOwn(provider)) continue
    const group = groupOf(provider) ?? new Map<Provider, Route>()
    if (group.size === 0) groups.push(group)
    group.set(provider, route)
    for (const name of namesOf(provider)) groupByName.set(name, group)
  }
  const others = [...consumers].filter(([provider]) => !isOwn(provider) && !groupOf(provider))
  return others.length > 0 ? [new Map(others), ...groups] : groups
}

/** Two listeners of one process have a name in common. */
function namesOf({ key, place, announcement }: Provider): string[] {
  return [key, place ?? key, ...(announcement.beside ?? [])]
}
