const { SENECAS, ready } = require('../test/support/seneca')

const KEYS = Array.from({ length: 1000 }, (_, i) => `services/s${i % 20}/i${i}`)

const keyAt = (i) => KEYS[i % KEYS.length]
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

module.exports = { acting, getPattern, getting, keyAt, KEYS, seneca, setPattern, setting, valueAt }
