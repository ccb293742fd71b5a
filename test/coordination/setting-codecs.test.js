const { connect } = require('seneca-registry')
const { until } = require('../support/processes')
const { closeAfterEach, code } = require('../support/trees')

const keep = closeAfterEach()

class Money {
  #cents
  constructor(cents) {
    if (!Number.isInteger(cents)) throw new Error(`secret ${cents}`)
    this.#cents = cents
  }
  get cents() {
    return this.#cents
  }
}
const codecs = { price: { encode: ({ cents }) => cents, decode: (cents) => new Money(cents) } }

test('a setting with a codec has any type, and changes when its stored form does', async () => {
  const registry = keep(await connect())
  const [errors, heard] = [[], []]
  const options = { codecs, onError: (error) => errors.push(error) }
  const shop = await registry.settings('shop', { price: new Money(100), port: 80 }, options)
  shop.subscribe('price', (now, before) => heard.push([now.cents, before.cents]))
  await shop.set({ price: new Money(100), port: '81' })
  await shop.set('price', new Money(250))
  expect([shop.price.cents, shop.port, await registry.get('shop/price')]).toEqual([250, 81, 250])

  await registry.set('shop/price', 'free')
  await until(() =>
    expect(errors).toEqual([code('invalid_value', /decode of the setting "shop\/price"/)]),
  )
  expect([errors[0].cause.message, shop.price.cents]).toEqual(['secret free', 250])
  await expect(shop.set('price', null)).rejects.toEqual(code('invalid_value', /encode/))
  await shop.reset('price')
  await until(() =>
    expect(heard).toEqual([
      [250, 100],
      [100, 250],
    ]),
  )
})

test.each([[{ other: codecs.price }], [{ price: { encode: String } }], [{ price: null }]])(
  'the codecs %j are refused',
  async (codecs) => {
    const registry = keep(await connect())
    await expect(registry.settings('shop', { price: 1 }, { codecs })).rejects.toEqual(
      code('invalid_argument', /codecs/),
    )
  },
)
