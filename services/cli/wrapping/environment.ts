import type { Entry } from '../../../plugin/api'
import { invalidArgument, isWrapper, prefixOf, quote } from '../../../plugin/internal'
import { showJson } from '../show'

/** Whoever sets one of these chooses what code runs, or whom a program trusts. */
const STEERING = new RegExp(
  `^(${[
    '(LD|DYLD|NPM_CONFIG|YARN|GIT|BASH|PYTHON|BUNDLE|GEM|DOTNET_STARTUP|CORECLR|COR|OPENSSL|LUA|REGISTRY)_.*',
    'NODE_(OPTIONS|PATH|EXTRA_CA_CERTS|TLS_REJECT_UNAUTHORIZED|REPL_EXTERNAL_MODULE|V8_COVERAGE|COMPILE_CACHE)',
    'PYTHON(PATH|HOME|STARTUP|INSPECT|USERBASE|WARNINGS|BREAKPOINT|EXECUTABLE|PYCACHEPREFIX|PLATLIBDIR)',
    'PERL(5LIB|LIB|5OPT|5DB)|RUBY(LIB|OPT)|PHPRC|PHP_INI_SCAN_DIR|GOFLAGS|RUSTC_WRAPPER',
    'CLASSPATH|_?JAVA_OPTIONS|JAVA_(HOME|OPTS|TOOL_OPTIONS)|JDK_JAVA_OPTIONS',
    'PATH|PATHEXT|COMSPEC|HOME|SHELL|ENV|IFS|CDPATH|ZDOTDIR|SHELLOPTS|BASHOPTS|PS4|PROMPT_COMMAND',
    'EDITOR|VISUAL|PAGER|BROWSER|SSH_ASKPASS|SUDO_ASKPASS|TMPDIR|XDG_CONFIG_(HOME|DIRS)',
    'GCONV_PATH|GLIBC_TUNABLES|LOCPATH|NLSPATH|HOSTALIASES',
    '(HTTPS?|ALL|NO)_PROXY|SSL_CERT_(FILE|DIR)|(REQUESTS|CURL)_CA_BUNDLE|SSLKEYLOGFILE',
  ].join('|')})$`,
  'i',
)

/** Linux takes no longer variable, and macOS no larger environment. */
const LONGEST_VARIABLE = 128 * 1024 - 1
const LARGEST_ENVIRONMENT = 1000 * 1024

export interface Naming {
  prefix?: string
  allowEnv?: string[]
}

/** A variable for each key below the branch. No error shows a value. */
export function environmentOf(
  entries: Entry[],
  branch: string,
  { prefix = '', allowEnv = [] }: Naming,
  hasCodec: boolean,
): Record<string, string> {
  const keys = new Map<string, string>()
  const variables: [string, string][] = []
  let size = 0
  for (const { key, value, error } of entries) {
    if (error) throw invalidArgument(error.message)
    if (isWrapper(value) && !hasCodec) {
      throw invalidArgument(
        `A codec encoded ${quote(key)}, so the command would get that in place of its value. Give --config the same codec, with its secret.`,
      )
    }
    const name =
      prefix +
      key
        .slice(prefixOf(branch).length)
        .replace(/[^A-Za-z\d]/gu, '_')
        .toUpperCase()
    const text = textOf(value)
    const bytes = Buffer.byteLength(`${name}=${text}`)
    const refuse = (why: string): Error => invalidArgument(`${quote(key)} gives ${name}, ${why}`)
    if (keys.has(name))
      throw refuse(`and so does ${quote(keys.get(name) as string)}. Rename one of them.`)
    if (STEERING.test(name) && !allowEnv.includes(name))
      throw refuse(`which steers how programs run. If you mean that, pass --allow-env ${name}.`)
    if (text.includes('\0')) throw refuse('but a variable cannot hold a NUL character.')
    if (bytes > LONGEST_VARIABLE) throw refuse('but a variable holds 128 KiB at most.')
    if ((size += bytes) > LARGEST_ENVIRONMENT)
      throw refuse('and with it the variables pass 1,000 KiB.')
    keys.set(name, key)
    variables.push([name, text])
  }
  return Object.fromEntries(variables)
}

function textOf(value: unknown): string {
  if (typeof value === 'string') return value
  const json = showJson(value)
  // A codec's Date or bytes, which JSON shows as text.
  return json.startsWith('"') ? (JSON.parse(json) as string) : json
}
