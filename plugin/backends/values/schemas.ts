import type { StandardSchemaV1 } from '@standard-schema/spec'
import { type Awaitable, ignore, isPromise } from '../../base/awaitable'
import { messageOf, quote, RegistryError, unanswered } from '../../base/errors'
import { compileGlob, escapeGlob, type Glob } from '../../base/glob'
import { prefixOf, spelled } from '../../base/keys'
import { byDeadline } from '../../base/time'
import { formatPath } from '../../base/values'
import type { Schemas } from './options'

type Verdict = StandardSchemaV1.Result<unknown>

const ISSUES_SHOWN = 5

/** Checks values against every schema whose glob matches their key. It never changes a value. */
export class SchemaChecks {
  readonly #rules: { glob: Glob; schema: StandardSchemaV1 }[]

  constructor(
    schemas: Schemas,
    namespace: string,
    /** A schema's own words may quote the value, which an encrypting instance must not show. */
    private readonly discreet: boolean,
  ) {
    this.#rules = Object.entries(schemas).map(([text, schema]) => ({
      glob: compileGlob(escapeGlob(prefixOf(namespace)) + spelled(text)),
      schema,
    }))
  }

  get isEmpty(): boolean {
    return this.#rules.length === 0
  }

  covers(key: string): boolean {
    return this.#rules.some(({ glob }) => glob.matches(key))
  }

  /** Synchronous where the schemas are. Each gets its own copy, since some change what they check. */
  check(items: readonly { key: string; copy: () => unknown }[], deadline: number): Awaitable<void> {
    const pending: Promise<void>[] = []
    for (const { key, copy } of items) {
      for (const { glob, schema } of this.#rules) {
        if (!glob.matches(key)) continue
        const verdict = this.#ask(schema, copy())
        if (!isPromise(verdict)) this.#judge(key, verdict)
        // A later refusal may leave this one with nobody to wait for it.
        else pending[pending.push(verdict.then((late) => this.#judge(key, late))) - 1].catch(ignore)
      }
    }
    if (pending.length === 0) return
    const late = (): Error => unanswered('A schema did not answer in time', false)
    return byDeadline(Promise.all(pending).then(ignore), deadline, late)
  }

  #ask(schema: StandardSchemaV1, value: unknown): Awaitable<Verdict> {
    const threw = (error: unknown): Verdict => ({
      issues: [{ message: `the schema threw: ${messageOf(error)}` }],
    })
    try {
      const verdict = schema['~standard'].validate(value)
      return isPromise(verdict) ? verdict.catch(threw) : verdict
    } catch (error) {
      return threw(error)
    }
  }

  #judge(key: string, { issues }: Verdict): void {
    if (!issues) return
    const shown = Array.from(issues.slice(0, ISSUES_SHOWN), ({ path = [], message }) => {
      const steps = Array.from(path, (step) => (typeof step === 'object' ? step.key : step))
      const place = formatPath(
        'value',
        steps.map((step) => (typeof step === 'number' ? step : String(step))),
      )
      return this.discreet ? place : `${place}: ${quote(message)}`
    })
    if (issues.length > ISSUES_SHOWN) shown.push(`and ${issues.length - ISSUES_SHOWN} more`)
    throw new RegistryError(
      'invalid_value',
      `The schema of ${quote(key)} refuses ${shown.join('; ')}. Nothing was written.`,
    )
  }
}
