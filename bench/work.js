const { SENECAS, ready } = require('../test/support/seneca')

/** A suite in `BY_SIZE` runs once with each. A processor's caches hold all of the small tree. */
const SIZES = [1000, 185_000]
const KEY_COUNT = parseInt(process.env.BENCH_KEYS ?? SIZES[0])
const IS_SMALL = KEY_COUNT === SIZES[0]
const KEYS = Array.from({ length: KEY_COUNT }, (_, i) => `services/s${i % 20}/i${i}`)

/** A prime, so that calls reach every key, and never in the order in which the keys were made. */
const STEP = 7919
const keyAt = (i) => KEYS[((i % KEY_COUNT) * STEP) % KEY_COUNT]
const valueAt = (i) => ({ host: '10.0.0.1', port: 8080, beat: i })

/** Seneca 3 with its default options, and no log. */
function seneca(setUp) {
  return ready(setUp(SENECAS['Seneca 3']()))
}

/** A pattern as a call. */
function acting(instance, messageAt) {
  return (i) =>
    new Promise((resolve, reject) =>
      instance.act(messageAt(i), (error, reply) => (error ? reject(error) : resolve(reply))),
    )
}

const setPattern = (instance, value = valueAt) =>
  acting(instance, (i) => ({ role: 'registry', cmd: 'set', key: keyAt(i), value: value(i) }))
const getPattern = (instance) =>
  acting(instance, (i) => ({ role: 'registry', cmd: 'get', key: keyAt(i) }))

/** For anything with the `set` and `get` of a Map. */
const setting = (store) => (i) => store.set(keyAt(i), valueAt(i))
const getting = (store) => (i) => store.get(keyAt(i))

/** Gives every key a value, `size` keys to a call of `write`. */
async function fill(write, size) {
  for (let at = 0; at < KEY_COUNT; at += size)
    await write(KEYS.slice(at, at + size).map((key, i) => ({ key, value: valueAt(at + i) })))
}

/** The same for anything with the `set` of a Map, which it gives back. */
async function filled(store) {
  await fill((some) => Promise.all(some.map(({ key, value }) => store.set(key, value))), 500)
  return store
}

module.exports = {
  acting,
  fill,
  filled,
  getPattern,
  getting,
  IS_SMALL,
  KEY_COUNT,
  keyAt,
  KEYS,
  seneca,
  setPattern,
  setting,
  SIZES,
  valueAt,
}
