// This stays here because test/fixtures/codec.test.js names it, and no file there is ever changed.
const { inspect } = require('node:util')
const msgpack = require('@msgpack/msgpack')
const { BSON } = require('bson')

const MESSAGEPACK = { name: 'msgpack', encode: msgpack.encode, decode: msgpack.decode }

// A BSON document is always an object, so the value goes in a field.
const BSON_FORMAT = {
  name: 'bson',
  encode: (value) => BSON.serialize({ value }),
  decode: (bytes) => BSON.deserialize(bytes, { promoteBuffers: true }).value,
}

const FORMATS = { json: 'json', v8: 'v8', cbor: 'cbor', msgpack: MESSAGEPACK, bson: BSON_FORMAT }
const SECRET = 'correct horse battery staple'

/** A value with all its types as text. Jest's own equality trips over Maps from another realm. */
function show(value) {
  const options = { depth: null, maxArrayLength: null, maxStringLength: null, sorted: true }
  return inspect(value, options).replace(/\[Object: null prototype\] /g, '')
}

module.exports = { FORMATS, SECRET, show }
