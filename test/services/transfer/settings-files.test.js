const { rehearse } = require('./importing')

const treeOf = async (...args) => (await rehearse(...args)).tree

async function expectRefused(name, text, message, rules) {
  const error = await rehearse(name, text, rules).catch((failure) => failure)
  expect(error).toMatchObject({ code: 'invalid_argument', message: expect.stringMatching(message) })
  expect(error.message).not.toContain('hunter2')
}

describe('.properties', () => {
  test.each([
    ['a.b=1\nc:2\nd 3\n  e  =  4 \nf', { 'a.b': '1', c: '2', d: '3', e: '4 ', f: '' }],
    ['# no\\\na=x #1 !2\n! no', { a: 'x #1 !2' }],
    ['a\\ b\\:c=C\\:\\\\d\\t\\u00e9\\#', { 'a b:c': 'C:\\d\té#' }],
    ['a=1,\\\n   2,\\\n   #3\nb=x\\\\\nc="q"', { a: '1,2,#3', b: 'x\\', c: '"q"' }],
    ['a=1\na=1\n#---\n# a rule\nb==2', { a: '1', b: '=2' }],
  ])('reads %j', async (text, tree) => expect(await treeOf('a.properties', text)).toEqual(tree))

  test('a flag turns dots into branches', async () => {
    expect(await treeOf('a.properties', 'a.b=1\na=2', { splitDots: true, key: 'x.y' })).toEqual({
      'x.y/a/b': '1',
      'x.y/a': '2',
    })
  })

  test('a Windows path is read as Java reads it, with a notice', async () => {
    const { tree, notes } = await rehearse('a.properties', 'a=1\ndir=C:\\temp\\x')
    expect([tree.dir, notes]).toEqual(['C:\tempx', [expect.stringMatching(/^Line 2: .*"dir"/)]])
  })

  test.each([
    ['a=1\n\na=hunter2', /line 3: "a" is also given on line 1/],
    ['a=1\\\n2\nb=hunter2\\users', /line 3: A \\u needs four/],
    ['a=1\nb:\u00a0hunter2', /line 2: .*no-break/],
    ['a=1\n=hunter2', /line 2: The name "" cannot/],
    ['\\\n# hunter2', /line 1: A line has only a backslash/],
    ['a=1\n'.repeat(200_001), /over 200,000 lines/],
  ])('refuses case %#', (text, message) => expectRefused('a.properties', text, message))
})

describe('TOML', () => {
  test.each([
    [
      'a = 1.0\nb = 0.50\nc = 1_000\nd = 0xff\ne = +1e3\nf = true\ng = "1"',
      { a: 1, b: 0.5, c: 1000, d: 255, e: 1000, f: true, g: '1' },
    ],
    [
      'a = 1979-05-27 07:32:00.123456-08:00\nb = 1979-05-27\nc = [07:32:00]',
      { a: '1979-05-27 07:32:00.123456-08:00', b: '1979-05-27', c: ['07:32:00'] },
    ],
    [
      'a.b = 1\n[c."d.e"]\nf = { g = [], h = {} }\n[i]',
      { 'a/b': 1, 'c/d.e/f/g': [], 'c/d.e/f/h': {}, i: {} },
    ],
    [
      '[[a]]\nb = 1\n[a.c]\nd = [[1, 2.0], [{ e = "]" }]]\n[[a]]',
      { a: [{ b: 1, c: { d: [[1, 2], [{ e: ']' }]] } }, {}] },
    ],
    [
      `a = '''x'"#''''\nb = [ # ]\n  "\\"", '\\',\n]\n"=" = 1\n__proto__ = 2`,
      { a: `x'"#'`, b: ['"', '\\'], '=': 1, ['__proto__']: 2 },
    ],
    ['# nothing yet', {}],
  ])('reads %j', async (text, tree) => expect(await treeOf('a.toml', text)).toEqual(tree))

  test('--numbers text keeps what a number cannot', async () => {
    const text = 'a = 9007199254740993\nb = 1.10\nc = inf\nd = 5'
    expect(await treeOf('a.toml', text, { numbers: 'text' })).toEqual({
      a: '9007199254740993',
      b: '1.10',
      c: 'inf',
      d: 5,
    })
  })

  test.each([
    ['a = 1\nb = hunter2', /line 2: It is not valid TOML: invalid value/],
    ['a = 1\na = "hunter2"', /line 2: .*redefine/],
    ['a = 1\nb = "C:\\hunter2"', /line 2: .*single quotes/],
    ['a = 1\nb = "hunter2\nc = 1', /line 2: /],
    ['a = 1\nb = [\n9007199254740993]', /line 3: .*does not fit a number/],
    ['a = 1\nb = 0.12345678901234567890123', /line 2: .*does not fit/],
    ['a = 1\nb =\u00a0"hunter2"', /line 2: .*no-break/],
    ['a = 1\nb = nan', /line 2: .*does not fit/],
    ['a = 1\n\n[".."]\n', /line 3: .*"\.\." segment/],
    ['[a]\nb = 1\n[c]\n["a/b"]', /line 4: "a\/b" is also given on line 2/],
    [`a = ${'['.repeat(100_000)}`, /line 1: .*nested/],
    [`${'a.'.repeat(100_000)}a = 1`, /line 1: .*nested/],
    [`a = [${'1,'.repeat(200_001)}]`, /over 200,000 values/],
  ])('refuses case %#', (text, message) => expectRefused('a.toml', text, message))
})

describe('INI', () => {
  test.each([
    [
      'top = 01234\n[a.b]\non = true\nc: x=y\nempty =\nbare',
      { top: '01234', 'a.b/on': 'true', 'a.b/c': 'x=y', 'a.b/empty': '', 'a.b/bare': '' },
    ],
    [
      '[remote "origin"]\n\turl = http://h:1/#x\n\tfetch = +a:b\n[a]\n[remote "origin"]\nc=1',
      {
        'remote/origin/url': 'http://h:1/#x',
        'remote/origin/fetch': '+a:b',
        'remote/origin/c': '1',
      },
    ],
    [
      'a = " x ; y " ; why\nb = #fff\nc = x;y\nd = ; why\ne = C:\\dir\\\nf = 1 # why',
      { a: ' x ; y ', b: '#fff', c: 'x;y', d: '', e: 'C:\\dir\\', f: '1' },
    ],
    [
      'deps =\n  a>=1 ; py<"3"\n  # why\n\n  b = 2\n\nnext = 1',
      { deps: '\na>=1 ; py<"3"\n\nb = 2', next: '1' },
    ],
    ['a = """#x;"y"""\nb:c = 1', { a: '#x;"y', 'b:c': '1' }],
    ['ext[] = a\next[] = b\nsame = 1\nsame = 1', { ext: ['a', 'b'], same: '1' }],
  ])('reads %j', async (text, tree) => expect(await treeOf('a.ini', text)).toEqual(tree))

  test.each([
    ['[a]\nb = 1\n[a]\nb = hunter2', /line 4: "a\/b" is also given on line 2/],
    ['a = 1\nmy hunter2', /line 2: It is not name = value/],
    ['a = 1\n[b', /line 2: A section must be/],
    ['a = 1\n[[b]]', /line 2: /],
    ['a = 1\n  b = hunter2', /line 2: It is indented further than "a"/],
    ['a = 1\n  b c = hunter2', /line 2: It is indented further/],
    ['a =\n  [b]\n  c = hunter2', /line 2: It is indented further/],
    ['a:hunter2==', /line 1: Either its ":"/],
    ['a = "C:\\\\hunter2"', /line 1: .*single quotes/],
    ['a = hunter2 #1', /line 1: .*may start a comment/],
    ['a = "hunter2', /line 1: .*no closing "/],
    ['a = "hunter2\\"x"', /line 1: .*single quotes/],
    ['a = hunter2 \\\nb = 1', /line 1: .*backslash/],
    ['a = “hunter2”', /line 1: .*curly/],
    ['!includedir /hunter2', /line 1: Other files/],
  ])('refuses %j', (text, message) => expectRefused('a.ini', text, message))
})

test.each([
  ['a.toml', 'a.b = 1\na.dirs = { "" = "src", c = 1 }'],
  ['a.yaml', 'a: { b: 1, dirs: { "": src, c: 1 } }'],
  ['a.json', '{ "a": { "b": 1, "dirs": { "c": 1, "": "src" } } }'],
])('in %s, an object with a name that no key can have is one value', async (name, text) => {
  const { tree, notes } = await rehearse(name, text)
  expect([tree, notes]).toEqual([
    { 'a/b': 1, 'a/dirs': { '': 'src', c: 1 } },
    [expect.stringMatching(/"a\/dirs"/)],
  ])
})

test.each([
  ['app.env.toml', 1],
  ['.env.toml', '1'],
  ['my.cnf', '1'],
  ['env.example', '1'],
])('the name %s tells the format', async (name, a) =>
  expect(await treeOf(name, 'a = 1')).toEqual({ a }),
)

describe('several documents', () => {
  const CLASH = 'a:\n  b: hunter2\n  c: 1\n---\n---\na:\n  c: 1\n  b: 2\n'

  test('are merged, and an anchor that one shares stays as it is', async () => {
    expect(await treeOf('a.yml', 'x: &x {a: 1}\ny: *x\n---\nx: {a: 1, b: 2}')).toEqual({
      'x/a': 1,
      'x/b': 2,
      'y/a': 1,
    })
  })

  test('that disagree are refused with both lines, and a flag picks one', async () => {
    await expectRefused(
      'a.yml',
      CLASH,
      /line 8: "a\/b" has another value on line 2.*--document 1 or --document 2/,
    )
    await expectRefused(
      'a.yml',
      'a: hunter2\n---\na: {b: 1}',
      /line 3: "a" has another value on line 1/,
    )
    expect(await treeOf('a.yml', CLASH, { document: 2 })).toEqual({ 'a/b': 2, 'a/c': 1 })
    expect(await treeOf('a.yml', 'a: 1\n---\nb: 1.10', { document: 1 })).toEqual({ a: 1 })
    await expectRefused('a.yml', CLASH, /2 documents.*no --document 3/, { document: 3 })
  })
})

describe("Spring's profiles", () => {
  const FILE = [
    'shop: { port: 8080, hosts: [a, b] }\nspring: { profiles: { active: dev } }',
    'spring.config.activate.on-profile: docker\nshop.port: 80\nshop: { hosts: [c] }',
    'spring:\n  config:\n    activate:\n      on-profile: "eu & !docker"\n  name: eu',
    'spring: { profiles: "dev,eu" }\nshop: { port: 81 }',
    'spring.config.activate.on-cloud-platform: kubernetes\nshop: { port: 1 }',
  ].join('\n---\n')
  const PLAIN = { 'shop/port': 8080, 'shop/hosts': ['a', 'b'], 'spring/profiles/active': 'dev' }

  test('are left out, and named', async () => {
    const { tree, notes } = await rehearse('application.yml', FILE)
    expect(tree).toEqual(PLAIN)
    expect(notes).toEqual([
      expect.stringMatching(/"docker", "eu & !docker", "dev" and "eu"/),
      expect.stringMatching(/"kubernetes"/),
    ])
  })

  test.each([
    [['docker'], { 'shop/port': 80, 'shop/hosts': ['c'] }],
    [['eu'], { 'shop/port': 81, 'spring/name': 'eu' }],
    [['docker', 'eu'], { 'shop/port': 81, 'shop/hosts': ['c'] }],
  ])('%j is laid on top', async (profile, changes) => {
    expect(await treeOf('application.yml', FILE, { profile })).toEqual({ ...PLAIN, ...changes })
  })

  test('are the same in a .properties file', async () => {
    const text = 'a.b=1\nc=1\n#---\nspring.config.activate.on-profile=dev\na.b=2\n'
    expect(await treeOf('a.properties', text)).toEqual({ 'a.b': '1', c: '1' })
    expect(await treeOf('a.properties', text, { profile: ['dev'] })).toEqual({ 'a.b': '2', c: '1' })
  })

  test('replace a list whole in either form, and take nothing away by an empty name', async () => {
    const profile = ['dev']
    const lines = 'l[0]=a\nl[1]=b\nm[0]=a\n#---\nspring.profiles=dev\nl[0]=c'
    expect(await treeOf('a.properties', lines, { profile })).toEqual({ 'l[0]': 'c', 'm[0]': 'a' })
    const yaml = 'a: { l: [a, b] }\ndb: { url: u }\n---\nspring.profiles: dev\na.l[0]: c\ndb:'
    expect(await treeOf('a.yml', yaml, { profile })).toEqual({ 'a.l[0]': 'c', 'db/url': 'u' })
  })

  test("a profile's own file is imported whole", async () => {
    expect(await treeOf('a.yml', 'spring.profiles: dev\na: 1')).toEqual({
      'spring.profiles': 'dev',
      a: 1,
    })
  })

  test.each([
    [
      'a.yml',
      'c: 1\n---\nspring.profiles: dev\na.b: first\na: { b: second }',
      { profile: ['dev'] },
      /also given on line 4/,
    ],
    [
      'a.yml',
      FILE,
      { profile: ['prod'] },
      /No document is for the profile "prod". It has "docker", "eu" and "dev"/,
    ],
    [
      'a.yml',
      'a: 1\n---\nspring.profiles: a & b | c',
      { profile: ['a'] },
      /line 3: .*no expression/,
    ],
    ['a.yml', FILE, { profile: ['eu'], document: 1 }, /not both/],
    ['a.json', '{}', { profile: ['eu'] }, /--profile is for YAML/],
    ['a.ini', 'a=1', { numbers: 'number' }, /is text/],
  ])('a flag that cannot apply is refused: case %#', (name, text, rules, message) =>
    expectRefused(name, text, message, rules),
  )
})
