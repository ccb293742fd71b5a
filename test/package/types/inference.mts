import plugin, { connect, type Registry, RegistryError } from 'seneca-registry'
import { z } from 'zod'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...proof: Same<Actual, Expected> extends true ? [] : [never]): void
}

type User = { name: string }
declare const id: string

const registry = await connect({
  schemas: {
    'users/*': z.object({ name: z.string() }),
    'stock/**': z.number(),
    '**/on-*': z.boolean(),
  },
})

typeOf(await registry.get('users/ada')).is<User | undefined>()
typeOf(await registry.get(`users/${id}`)).is<User | undefined>()
typeOf(await registry.take('/stock//a/b')).is<number | undefined>()
typeOf((await registry.info('a/b/on-call')).value).is<boolean | undefined>()
typeOf((await registry.getMany(['users/ada', 'stock/a']))[0].value).is<User | number | undefined>()
typeOf(await registry.get('users/ada/notes')).is<unknown>()
typeOf(await registry.get('stock')).is<unknown>()
typeOf(await registry.get(id)).is<unknown>()
typeOf(await registry.get<string>('other')).is<string | undefined>()

await registry.set('users/ada', { name: 'Ada' }, { ttl: '1h' })
await registry.set('other', 'anything')
await registry.set(id, 'anything')
await registry.setMany([
  { key: 'users/ada', value: { name: 'Ada' } },
  { key: 'stock/a', value: 1 },
])
await registry.setMany([id].map((key) => ({ key, value: 1 })))
await registry.txn({
  ops: [
    { cmd: 'set', key: 'stock/a', value: 1 },
    { cmd: 'remove', key: 'users/ada' },
  ],
})

// @ts-expect-error A name is text.
await registry.set('users/ada', { name: 1 })
// @ts-expect-error A user has a name.
await registry.set(`users/${id}`, {})
// @ts-expect-error Stock is a number.
await registry.cas('stock/a', 0, '1')
await registry.setMany([
  { key: 'stock/a', value: 1 },
  // @ts-expect-error A user is no number.
  { key: 'users/ada', value: 1 },
])
// @ts-expect-error Stock is a number.
await registry.txn({ ops: [{ cmd: 'set', key: 'stock/a', value: '1' }] })
// @ts-expect-error There is no such option.
await connect({ stores: 'memory:' })

const plain: Registry = registry
typeOf(await plain.call('get', { key: 'a' })).is<{ value: unknown }>()
typeOf((await plain.settings('app', { port: 8080 })).port).is<number>()
typeOf(plugin.connect).is<typeof connect>()
typeOf(new RegistryError('closed', '').message).is<string>()
