import { cases } from './case'

export const PROPERTIES = cases('properties', {
  async 'random commands give the answers of a model, and a watcher ends on its state'({
    registry,
    other,
  }) {
    const { checkAgainstModel } = await import('../model/check')
    await checkAgainstModel((name, args) => registry.call(name, args as never), other)
  },
})
