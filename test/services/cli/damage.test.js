const fc = require('fast-check')
const TOML = require('smol-toml')
const ts = require('typescript')
const YAML = require('yaml')
const { consulExportOf, exportOf, rehearse } = require('../transfer/importing')
const { expectError, newUser } = require('./run')

const seed = Number(process.env.SEED ?? 20_240_607)
const numRuns = Number(process.env.RUNS ?? 400)

const name = fc.stringMatching(/^[a-cé_][a-c0-9 é]{0,3}[a-z]$/)
const text = fc.oneof(
  fc.string({ unit: 'grapheme', maxLength: 8 }),
  fc.string({ maxLength: 12 }),
  fc.constantFrom('1.10', '007', 'true', 'a\nb', '12345678901234567890'),
)
const scalar = fc.oneof(text, fc.integer(), fc.constantFrom(null, true, false, 0.25))
const leaf = fc.oneof(scalar, fc.array(scalar, { maxLength: 3 }))
const objectOf = (values) =>
  fc.dictionary(name, values, { minKeys: 1, maxKeys: 4, noNullPrototype: true })
const nested = objectOf(fc.oneof(leaf, objectOf(leaf)))

function flat(object, prefix = '') {
  const isBranch = (value) =>
    value?.constructor?.name === 'Object' &&
    Object.keys(value).length > 0 &&
    !Object.keys(value).some((each) => /^\/*$|(^|\/)\.\.?(\/|$)/.test(each))
  return Object.fromEntries(
    Object.entries(object).flatMap(([key, value]) =>
      isBranch(value)
        ? Object.entries(flat(value, `${prefix}${key}/`))
        : [[`${prefix}${key}`.split('/').filter(Boolean).join('/'), value]],
    ),
  )
}

const envLine = ([key, value]) => `${key}="${value.replace(/["\\$]/g, '\\$&')}"\n`
const envValues = fc.dictionary(fc.stringMatching(/^[A-Z]{1,4}$/), text, { minKeys: 1, maxKeys: 5 })

const tomlLeaf = leaf.filter((value) => ![value].flat().includes(null))
const escapedForJava = (written) =>
  written.replace(/[^\w]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
const iniSection = ([section, values]) =>
  `[${section}]\n${Object.entries(values)
    .map(([key, value]) => `${key} = '${value}'\n`)
    .join('')}`

/** For each format: trees, how to write one, and a second opinion on a text that we accept. */
const FORMATS = {
  'a.json': {
    trees: nested,
    write: (tree) => JSON.stringify(tree, null, 2),
    reference: (damaged) => flat(ts.parseConfigFileTextToJson('a', damaged).config),
  },
  'a.yaml': {
    trees: nested,
    write: (tree) => YAML.stringify(tree),
    reference: (damaged) =>
      flat(
        YAML.parse(damaged.replace(/\r\r?\n|\r/g, '\n'), { stringKeys: true, merge: true }) ?? {},
      ),
  },
  'a.env': { trees: envValues, write: (tree) => Object.entries(tree).map(envLine).join('') },
  'a.toml': {
    trees: objectOf(fc.oneof(tomlLeaf, objectOf(tomlLeaf))),
    write: (tree) => TOML.stringify(tree),
    reference: (damaged) =>
      flat(JSON.parse(JSON.stringify(TOML.parse(damaged.replace(/\r\r?\n|\r/g, '\n'))))),
  },
  'a.properties': {
    trees: objectOf(text),
    write: (tree) =>
      Object.entries(tree)
        .map((pair) => `${pair.map(escapedForJava).join(' = ')}\n`)
        .join(''),
  },
  'a.ini': {
    trees: objectOf(objectOf(text.filter((value) => !/['\n]/.test(value)))),
    write: (tree) => Object.entries(tree).map(iniSection).join(''),
  },
  'consul.json': {
    trees: objectOf(text),
    write: consulExportOf,
    reference: (damaged) =>
      flat(
        Object.fromEntries(
          ts
            .parseConfigFileTextToJson('a', `{"all":${damaged}\n}`)
            .config.all.filter(({ key, value }) => value || !key.endsWith('/'))
            .map(({ key, value }) => [key, Buffer.from(value, 'base64').toString()]),
        ),
      ),
  },
  'a.jsonl': {
    trees: nested,
    write: (tree) => exportOf(Object.entries(flat(tree)).map(([key, value]) => ({ key, value }))),
    // The checksum leaves no damage that is accepted and changes the tree.
    reference: (_damaged, tree) => flat(tree),
  },
}

const damage = fc.record({
  kind: fc.constantFrom('cut', 'drop', 'flip', 'insert', 'repeat'),
  at: fc.noBias(fc.nat(100_000)),
  length: fc.integer({ min: 1, max: 30 }),
  junk: fc.constantFrom(...'"\'\\{}[],:#&*!|>-?%\t\r\n\0 .0e=é'),
})

function damaged(clean, steps) {
  return steps.reduce((bytes, { kind, at, length, junk }) => {
    const [before, after] = [
      bytes.subarray(0, at % (bytes.length + 1)),
      bytes.subarray(at % (bytes.length + 1)),
    ]
    const rest = {
      cut: [],
      drop: [after.subarray(length)],
      flip: [after.subarray(0, 1).map((byte) => byte ^ (1 << (length % 8))), after.subarray(1)],
      insert: [Buffer.from(junk), after],
      repeat: [after.subarray(0, length), after],
    }[kind]
    return Buffer.concat([before, ...rest])
  }, Buffer.from(clean))
}

const damages = fc.array(damage, { minLength: 1, maxLength: 3 })

describe.each(Object.keys(FORMATS))('%s', (file) => {
  const { trees, write, reference } = FORMATS[file]

  test('any tree comes back as it was written', async () => {
    const property = fc.asyncProperty(trees, async (tree) => {
      expect((await rehearse(file, await write(tree))).tree).toEqual(flat(tree))
    })
    await fc.assert(property, { seed, numRuns })
  })

  test('damage gives one line with its place, or what the text now says', async () => {
    let refused = 0
    const property = fc.asyncProperty(trees, damages, async (tree, steps) => {
      const bytes = damaged(await write(tree), steps)
      const result = await rehearse(file, bytes).catch((error) => ({ error }))
      if (result.error) {
        refused++
        expect(result.error.code).toBe('invalid_argument')
        expect(result.error.message).toMatch(/^[\w.]+(, line [1-9]\d*: [^\n]+\.|: It is empty\.)$/)
      } else if (reference) expect(result.tree).toEqual(reference(bytes.toString(), tree))
    })
    await fc.assert(property, { seed, numRuns: 2 * numRuns })
    expect(refused).toBeGreaterThan(numRuns / 8)
  })

  test('a real process writes all of a damaged file or none of it', async () => {
    for (const [tree, steps] of fc.sample(fc.tuple(trees, damages), { seed, numRuns: 2 })) {
      const user = newUser()
      const bytes = damaged(await write(tree), steps)
      const expected = await rehearse(file, bytes).catch(() => undefined)
      const result = await user.run(['import', user.write(file, bytes)])
      if (expected) expect(result.status).toBe(0)
      else expectError(result, /Nothing was written/)
      expect(await user.values()).toEqual(expected?.tree ?? {})
    }
  })
})
