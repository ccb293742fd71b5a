const fs = require('node:fs')
const js = require('@eslint/js')
const globals = require('globals')
const typescript = require('typescript-eslint')

const TYPES = fs.readFileSync(`${__dirname}/plugin/commands/types.ts`, 'utf8')

/** The folders that must also run in a browser. */
const PORTABLE = [
  'base',
  'engine',
  'commands',
  'dispatch',
  'tree',
  'client',
  'coordination',
  'backends/local',
  'backends/mounts',
  'backends/cache',
  'stores/browser',
  'stores/memory',
].flatMap((name) => [`plugin/${name}/**`, `plugin/${name}.ts`])

/** The name of every command, as a pattern for a selector. */
const COMMAND = `/^(${[...TYPES.matchAll(/(\w+): \{\s+args:/g)].map(([, name]) => name).join('|')})$/`
const NAMED = ':matches([_.name=/^(name|cmd)$/], [_.property.name=/^(name|cmd)$/])'

const SHORT_TIMER = { name: 'setTimeout', message: 'Use startTimer, which takes any duration.' }

module.exports = typescript.config(
  { ignores: ['dist', '.cache', 'coverage', '**/node_modules', 'test/package/types'] },
  js.configs.recommended,
  { rules: { eqeqeq: ['error', 'smart'] } },
  {
    files: ['**/*.js', '**/*.mjs'],
    languageOptions: { globals: { ...globals.node, ...globals.jest } },
  },
  {
    files: ['services/console/public/**', 'test/services/console/**', 'test/browser/**'],
    languageOptions: { globals: globals.browser },
  },
  {
    files: ['**/*.ts', '**/*.mts'],
    extends: typescript.configs.recommendedTypeChecked,
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      // Seneca needs `export =`, and only a namespace can add names to that.
      '@typescript-eslint/no-namespace': 'off',
    },
  },
  {
    files: ['**/*.browser.ts', 'plugin/stores/browser/**'],
    languageOptions: { parserOptions: { projectService: false, project: 'tsconfig.browser.json' } },
  },
  {
    files: ['plugin/**/*.ts', 'services/**/*.ts'],
    // The model that the contract suite compares with is a second engine, written apart.
    ignores: ['plugin/commands/**', 'plugin/engine/**', 'plugin/testing/model/**'],
    rules: {
      'no-restricted-syntax': [
        'error',
        ...[
          `BinaryExpression[right.value=${COMMAND}]${NAMED.replaceAll('_', 'left')}`,
          `SwitchStatement${NAMED.replaceAll('_', 'discriminant')} > [test.value=${COMMAND}]`,
        ].map((selector) => ({ selector, message: "Ask the command's entry, and not its name." })),
      ],
    },
  },
  {
    files: ['plugin/**/*.ts', 'services/{cli,server,transfer}/**/*.ts'],
    ignores: ['plugin/base/time.ts'],
    rules: { 'no-restricted-globals': ['error', SHORT_TIMER] },
  },
  {
    files: PORTABLE,
    ignores: ['plugin/base/time.ts'],
    rules: {
      'no-restricted-imports': ['error', { patterns: ['node:*', 'seneca'] }],
      'no-restricted-globals': ['error', 'Buffer', 'process', SHORT_TIMER],
    },
  },
)
