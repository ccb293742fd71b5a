const { gzipSync } = require('node:zlib')
const { consulExportOf, exportOf, rehearse } = require('./importing')

const treeOf = async (...args) => (await rehearse(...args)).tree
const TREE = { 'db/host': 'café 😀', 'db/motd': 'one\ntwo' }
const SAMPLES = {
  'a.json': () => '{\n  "db": {\n    "host": "café 😀",\n    "motd": "one\\ntwo"\n  }\n}\n',
  'a.jsonc': () => '// why\n{"db": { /* a\nb */ "host": "café 😀",\n"motd": "one\\ntwo",},} // end',
  'a.yaml': () => '# why\n---\ndb:\n  host: café 😀 # why\n  motd: |-\n    one\n    two\n',
  'a.env': () => '# why\nexport db/host = café 😀 # why\ndb/motd="one\ntwo" # why\n',
  '.env-staging': () => 'db/host="café 😀"\ndb/motd=\'one\ntwo\'\n',
  'appsettings.json': () => '// why\n{"db": { "host": "café 😀", // why\n"motd": "one\\ntwo",},}',
  'a.toml': () => '# why\n[db] # why\nhost = "café 😀" # why\nmotd = """\none\ntwo"""\n',
  'a.ini': () => '; why\n[db] ; why\nhost = café 😀 ; why\nmotd = one\n  two\n',
  'a.properties': () => '# why\ndb/host = caf\\u00e9 😀\n! why\ndb/motd: one\\n\\\n    two\n',
  'several.yml': () =>
    '---\n---\ndb:\n  host: café 😀\n---\n# why\n---\ndb:\n  motd: "one\\ntwo"\n',
  'consul.json': () => consulExportOf({ 'db/': '', ...TREE }),
  'a.jsonl': () => exportOf(Object.entries(TREE).map(([key, value]) => ({ key, value }))),
}
const utf16 = (text) => Buffer.from(text, 'utf16le')
const SAVED_AS = {
  clean: (text) => text,
  'a byte-order mark': (text) => `\ufeff${text}`,
  'two byte-order marks': (text) => `\ufeff\ufeff${text}`,
  'UTF-16LE': (text) => utf16(`\ufeff${text}`),
  'UTF-16BE': (text) => utf16(`\ufeff${text}`).swap16(),
  'UTF-16LE without a mark': utf16,
  'UTF-16BE without a mark': (text) => utf16(text).swap16(),
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
  'blank lines': (text) => `\n\n${text}\n  \n`,
  'no last line end': (text) => text.trimEnd(),
  'CRLF, arriving byte by byte': (text) => {
    const bytes = Buffer.from(text.replaceAll('\n', '\r\n'))
    return [bytes.subarray(0, 4), ...Array.from(bytes.subarray(4), (byte) => Buffer.of(byte))]
  },
}

describe.each(Object.keys(SAMPLES))('%s', (name) => {
  test.each(Object.keys(SAVED_AS))('gives the same tree: %s', async (way) => {
    const content = SAVED_AS[way](await SAMPLES[name]())
    expect(await treeOf(name, content)).toEqual(TREE)
    expect(await treeOf(name.toUpperCase(), content)).toEqual(TREE)
  })

  test('names a code fence around it', async () => {
    const fenced = `\n\`\`\`\n${await SAMPLES[name]()}\n\`\`\`\n`
    await expect(rehearse(name, fenced)).rejects.toThrow(/line 2: .*code fence/)
  })
})

test.each([
  [
    'a.json',
    '{"a":{"b":[1,{"c":2}],"d":{},"e":null}}',
    { 'a/b': [1, { c: 2 }], 'a/d': {}, 'a/e': null },
  ],
  [
    'a.json',
    '{"a":0.1,"b":-2,"c":1e-7,"d":1E3,"e":"007"}',
    { a: 0.1, b: -2, c: 1e-7, d: 1000, e: '007' },
  ],
  ['a.json', '{"a/b":1,"a":2}', { 'a/b': 1, a: 2 }],
  ['a.json', '{"__proto__":{"a":1}}', { '__proto__/a': 1 }],
  ['a.json', '[]', {}],
  ['a.json', '{"a":1.0,"b":[0.50,-0]}', { a: 1, b: [0.5, 0] }],
  [
    'a.yml',
    '007: no\n1.10: 2024-02-01\nnull: ~\nv: "1.10"',
    { '007': 'no', '1.10': '2024-02-01', null: null, v: '1.10' },
  ],
  ['a.yml', 'a: !!str 007\nb: !!float 1.10\nc: true', { a: '007', b: 1.1, c: true }],
  ['a.yml', 'x: &x {a: 1, b: 2}\ny:\n  b: 3\n  <<: *x', { 'x/a': 1, 'x/b': 2, 'y/a': 1, 'y/b': 3 }],
  ['a.yml', '%YAML 1.1\n---\nday: 2024-02-01\non: yes', { day: '2024-02-01', on: true }],
  ['a.yml', '---\na: 10\u00a0km\n---\n', { a: '10\u00a0km' }],
  ['a.yml', 'a: \u3000\nb: see:\u00a0this', { a: '\u3000', b: 'see:\u00a0this' }],
  ['a.yml', '# nothing yet\n', {}],
  ['.env', 'A=007\nB=1.10\nC=\nD=a=b\nE= # why', { A: '007', B: '1.10', C: '', D: 'a=b', E: '' }],
  [
    '.env.local',
    `A='a\\n#"'\nB="a\\n\\"#"\nC="\\d+"\nD=C:\\new`,
    { A: 'a\\n#"', B: 'a\n"#', C: '\\d+', D: 'C:\\new' },
  ],
  ['-', '{"a":1}', { a: 1 }],
])('%s reads %j', async (name, text, tree) => {
  expect(await treeOf(name, text)).toEqual(tree)
})

describe('a number that would not read back as written', () => {
  const CASES = [
    ['a.json', '10000000000000000000', 1e19],
    ['a.json', '12345678901234567890'],
    ['a.json', '9007199254740993'],
    ['a.json', '0.12345678901234567890123'],
    ['a.json', '1e999'],
    ['a.json', '1e-999'],
    ['a.json', '007'],
    ['a.yaml', '1.10', 1.1],
    ['a.yaml', '007', 7],
    ['a.yaml', '0x1F', 31],
    ['a.yaml', '+4930123', 4930123],
    ['a.yaml', '12e3', 12000],
    ['a.yaml', '12345678901234567890'],
    ['a.yaml', '.inf'],
  ].map(([name, written, number]) => ({ name, written, number }))

  test.each(CASES)('$written in $name', async ({ name, written, number }) => {
    const text = `{"ok": 1,\n "a": [${written}]}`
    await expect(rehearse(name, text)).rejects.toThrow(/line 2: .*in quotes/)
    expect((await treeOf(name, text, { numbers: 'text' })).a).toEqual([written])
    const asNumber = treeOf(name, text, { numbers: 'number' })
    if (number === undefined) await expect(asNumber).rejects.toThrow(/line 2: /)
    else expect((await asNumber).a).toEqual([number])
  })
})

const HEADER = '{"format":"seneca-registry-export","version":1}\n'
const laughs = Array.from(
  { length: 12 },
  (_, i) => `a${i + 1}: &a${i + 1} [${`*a${i},`.repeat(9)}]`,
)

test.each(
  [
    ['a.json', '{"a":1,\n"a":2}', /line 2: "a" is also given on line 1/],
    ['a.json', '{"a":[{"b":1,\n"b":2}]}', /line 2: "b" is also given on line 1/],
    ['a.json', '{"a":{"b":1},\n"/a/b":2}', /line 2: "a\/b" is also given on line 1/],
    ['a.json', '{"a":1,\n"":2}', /line 2: The name "" cannot/],
    ['a.json', '{"a":1,\n"..":2}', /line 2: .*"\.\." segment/],
    ['a.json', '{"a":{"b":1},\n"a":{"c":2}}', /line 2: "a" is also given on line 1/],
    ['a.json', '{"a":1,\n,}', /line 2: .*needs a name/],
    ['a.json', '{\n/* hunter2\n}', /line 2: A comment has no closing/],
    [
      'a.json',
      `{"a":1,\n"b":[${'[],'.repeat(400_000)}1]}`,
      /line 2: A value here is far over the limit of 512,000/,
    ],
    [
      'a.json',
      `{${Array.from({ length: 20_000 }, (_, i) => `"k${i}":1,\n`).join('')}"k9999":2}`,
      /line 20001: "k9999" is also given on line 10000/,
    ],
    ['a.json', '{\n"a": hunter2}', /line 2: At column 6, JSON needs a value/],
    ['a.json', '{\n"a": NaN}', /line 2: JSON has no NaN/],
    ['a.json', '{\n“a”: 1}', /line 2: .*not U\+201C/],
    ['a.json', '{\n"a": "hunter2\\q"}', /line 2: .*escape/],
    ['a.json', '{\n"a": 1\n\n', /line 2: .*cut short/],
    ['a.json', '{}\n{}', /line 2: .*nothing more/],
    ['a.json', '[1]', /line 1: .*--key/],
    ['a.json', '['.repeat(100_000), /line 1: .*nested/],
    [
      'a.json',
      `{"a":1,\n"b":"${'x'.repeat(600_000)}"}`,
      /line 2: "b" cannot be stored.*512000 bytes/,
    ],
    ['a.json', ' \n', /empty/],
    ['a.json', gzipSync('{}'), /compressed/],
    [
      'a.json',
      Buffer.from('{\r\n"a":\r\n"é"}', 'latin1'),
      /line 3: It is not valid UTF-8.*--encoding/,
    ],
    ['a.json', utf16('\ufeff{\n}').subarray(0, -1), /line 2: It is not valid UTF-16LE/],
    ['a.yaml', 'a: 1\n"a": 2', /line 2: "a" is also given on line 1/],
    ['a.yaml', 'a:\n\tb: 1', /line 2: .*Indent with spaces/],
    ['a.yaml', 'a:\n\u00a0\u00a0b: 1', /line 2: .*no-break/],
    ['a.yaml', 'a:\n  b:\u00a0hunter2', /line 2: .*no-break/],
    ['a.yaml', 'a: 1\nb: !hunter2', /line 2: .*tag/],
    ['a.yaml', 'a: 1\nb: !!binary aGk=', /line 2: .*tag/],
    ['a.yaml', 'a: 1\nb: ! hunter2', /line 2: .*tag/],
    ['a.yaml', 'a: 1\nb: &hunter2', /line 2: .*anchor has no value/],
    ['a.yaml', `a: [${'1,'.repeat(500_000)}]`, /too many values/],
    ['a.json', '[{"key":"a","value":"",\n"flags":00}]', /line 2: The "flags"/],
    ['a.yaml', '%hunter2: 1', /line 1: .*directive/],
    ['a.yaml', 'a: 1\nb: *hunter2', /line 2: .*alias/],
    ['a.yaml', 'a: 1\nb: |hunter2', /line 2: It is not valid YAML/],
    ['a.yaml', 'a: &a\n  b: *a', /line 2: .*alias/],
    ['a.yaml', 'a: 1\nb: {{name}}', /line 2: A name must be text/],
    ['a.yaml', `a0: &a0 x\n${laughs.join('\n')}`, /line \d+: Its aliases unfold/],
    ['a.yaml', '['.repeat(20_000), /line 1: /],
    ['a.yaml', `a: ${'x'.repeat(9 * 1024 * 1024)}`, /over 8 MiB/],
    ['.env', 'A=1\nA=2', /line 2: "A" is also given on line 1/],
    ['.env', 'A=1\nhunter2', /line 2: It is not NAME=value/],
    ['.env', 'A=1\nB="hunter2\nC=3', /line 2: .*no closing "/],
    ['.env', 'A="hunter2\nB="x"', /line 1: .*after its closing " on line 2/],
    ['.env', 'A=hunter2#3', /line 1: .*"#"/],
    ['.env', 'A=“hunter2”', /line 1: .*curly/],
    ['.env', 'A="C:\\temp"', /line 1: .*backslashes/],
    ['.env', 'A=1\n\0\0\0', /line 2: .*NUL/],
    ['a.json', '[{"key":"a","flags":0,\n"value":"hunter2!"}]', /line 2: .*base64/],
    ['a.json', '[{"key":"a","flags":0,"value":""},\n{"key":"b"}]', /line 2: .*base64/],
    ['a.json', consulExportOf({ a: Buffer.of(0xff) }), /line 2: .*not UTF-8.*--skip-unreadable/],
    ['a.jsonl', `${HEADER}{"key":"a","value":1}\n`, /line 2: .*cut short/],
    ['a.jsonl', `${HEADER}{"end":true,"count":1}`, /line 2: The export has 0 keys/],
    ['a.jsonl', `${HEADER}{"end":true,"sha256":"00"}`, /line 2: The checksum/],
    ['a.jsonl', `${HEADER}{"end":true}\n${HEADER}`, /line 3: More follows/],
    ['a.jsonl', `${HEADER}{"key":"a","value":1,"ttl":5}`, /line 2: The field "ttl" is unknown/],
    ['a.jsonl', `${HEADER}{"key":"a","value":12345678901234567890}`, /line 2: .*in quotes/],
    [
      'a.jsonl',
      `${HEADER}{"key":"a","value":1}\n{"key":"a","value":2}\n{"end":true}`,
      /line 3: "a" is also given on line 2/,
    ],
    ['a.jsonl', HEADER.replace('1', '2'), /line 1: .*version 2.*Upgrade/],
    ['a.jsonl', HEADER.replace('1', '"1"'), /line 1: An export begins with/],
    ['a.jsonl', `[\n${HEADER}]`, /line 1: Each line of an export/],
    ['a.conf', 'a = 1', /--format/],
    ['-', '[db]\nhost = hunter2', /--format/],
  ].map(([name, content, message]) => ({ name, content, message })),
)('$name is refused with $message, and no value is shown', async ({ name, content, message }) => {
  const error = await rehearse(name, content).catch((failure) => failure)
  expect(error.code).toBe('invalid_argument')
  expect(error.message).toMatch(message)
  expect(error.message).not.toContain('hunter2')
})

test('a key takes a branch, or one value', async () => {
  expect(await treeOf('a.json', '{"a":1}', { key: '/x/y/' })).toEqual({ 'x/y/a': 1 })
  expect(await treeOf('a.json', '[1,2]', { key: 'x' })).toEqual({ x: [1, 2] })
  expect(await treeOf('a.yaml', 'text', { key: 'x' })).toEqual({ x: 'text' })
})

test('a code page is read once it is named', async () => {
  const bytes = Buffer.from('A=\xe9\x80', 'latin1')
  expect(await treeOf('.env', bytes, { encoding: 'windows-1252' })).toEqual({ A: 'é€' })
  await expect(rehearse('.env', bytes, { encoding: 'nope' })).rejects.toThrow(/"nope" is unknown/)
})

test('what is kept as written, or left behind, is mentioned', async () => {
  expect(await rehearse('.env', 'A=${B}/x')).toMatchObject({
    tree: { A: '${B}/x' },
    notes: [expect.stringMatching(/not expanded/)],
  })
  const lock = '[{"key":"a","flags":3304740253564472344,"value":"aGk="}]'
  expect(await rehearse('a.json', lock)).toMatchObject({
    tree: { a: 'hi' },
    notes: [expect.stringMatching(/flags/)],
  })
})

test('version 1 of the export format is written and read as it was released', async () => {
  const entries = [
    { key: 'a', value: { b: [1, 'é'] }, version: 7, meta: { by: 'x' } },
    { key: 'gone', value: null, expiresAt: 1000 },
    { key: 'torn', error: { code: 'corrupt', message: 'm' } },
  ]
  const released = [
    '{"format":"seneca-registry-export","version":1}',
    '{"key":"a","value":{"b":[1,"é"]},"meta":{"by":"x"}}',
    '{"key":"gone","value":null,"expiresAt":1000}',
    '{"key":"torn","error":{"code":"corrupt","message":"m"}}',
    '{"end":true,"count":3,"sha256":"762cc9f9d8f65d461dd6df27feb111e62773196867226923586f7c944e76ba52"}\n',
  ].join('\n')
  expect(await exportOf(entries)).toBe(released)
  expect(await rehearse('backup.json', released, { skipUnreadable: true })).toMatchObject({
    entries: [{ key: 'a', value: { b: [1, 'é'] }, meta: { by: 'x' }, ttl: 0 }],
    tally: { written: 1, expired: 1, unreadable: 1 },
  })
})
