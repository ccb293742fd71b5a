/**
 * The instances among the entries below `services`. One that is sick or drained has its value in
 * `<id>/.standby`, and a drained one has `<id>/.drained`.
 */
export function instancesIn(entries) {
  const instances = new Map()
  const drained = new Set()
  for (const { key: storedAt, value, expiresAt, error } of entries) {
    const segments = storedAt.split('/')
    const [key, part] = [segments.slice(0, 3).join('/'), segments.slice(3).join('/')]
    const common = { key, storedAt, expiresAt, error }
    if (segments.length === 3) instances.set(key, { ...common, value, health: 'healthy' })
    else if (part === '.drained') drained.add(key)
    else if (part === '.standby' && !instances.has(key)) {
      const reason = typeof value?.reason === 'string' ? value.reason : undefined
      const health = reason === undefined ? 'drained' : 'sick'
      instances.set(key, { ...common, value: value?.value, health, reason })
    }
  }
  return [...instances.values()].map((each) =>
    drained.has(each.key) ? { ...each, health: 'drained' } : each,
  )
}
