const { createHash } = require('node:crypto')

/** Choices that the seed fixes. */
function seeded(seed) {
  let drawn = 0
  const below = (limit) =>
    createHash('sha256').update(`${seed}:${drawn++}`).digest().readUInt32BE() % limit
  const pick = (items) => items[below(items.length)]
  const shuffle = (items) =>
    items
      .map((item) => [below(2 ** 32), item])
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item)
  return { below, pick, shuffle }
}

module.exports = { seeded }
