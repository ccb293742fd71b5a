import { Flaw } from './flaw'

/** What to make of a number that would not read back as it is written. With none, it is refused. */
export type NumberChoice = 'text' | 'number' | undefined

const DECIMAL = /^[+-]?(\d*)\.?(\d*)(?:e([+-]?\d+))?$/i
/** No zero that a number would lose, at either end. */
const UNPADDED = /^(?:0|-?(?:[1-9]\d*|0(?=\.))(?:\.\d*[1-9])?)$/
const WHOLE_FLOAT = /^-?(?:0|[1-9]\d*)\.0$/
const LONGEST_NUMBER = 400

/**
 * A number from its spelling: 1.10 may be a version, 007 a code, and twenty digits an id.
 * `number` is what the format takes the spelling to mean.
 */
export function readNumber(
  written: string,
  number: number,
  choice: NumberChoice,
  line: number,
): number | string {
  if (Number.isSafeInteger(number) && String(number) === written) return number
  const exact = isExact(written, number)
  // 1.0 is how a whole number is written where a fraction may stand.
  const isWhole = choice !== 'text' && WHOLE_FLOAT.test(written)
  const plain = (isWhole || UNPADDED.test(written)) && Math.abs(number) <= Number.MAX_SAFE_INTEGER
  if (exact && (plain || choice === 'number')) return number + 0
  if (choice === 'text') return written
  const shown = written.length > 40 ? `${written.slice(0, 40)}…` : written
  if (!exact) {
    const flag = choice ? '' : ', or pass --numbers text'
    throw new Flaw(`${shown} does not fit a number exactly. Put it in quotes${flag}.`, line)
  }
  const problem =
    String(number) === written
      ? `${shown} is too long to be safe as a number. Put it in quotes`
      : `${shown} would be stored as ${number}. Put it in quotes, write ${number}`
  throw new Flaw(`${problem}, or pass --numbers text or --numbers number.`, line)
}

/** For JSON and TOML, where text has quotes, so that 1.0 and 0.50 are plainly numbers. */
export function readPlainNumber(
  written: string,
  number: number,
  choice: NumberChoice,
  line: number,
): number | string {
  const digits = written.replaceAll('_', '')
  const hasExponent = DECIMAL.exec(digits)?.[3] !== undefined
  // Programs write exponents, and no version or id has one.
  const isPlain = hasExponent || (choice !== 'text' && Math.abs(number) <= Number.MAX_SAFE_INTEGER)
  return isPlain && isExact(digits, number) ? number + 0 : readNumber(digits, number, choice, line)
}

/** Whether the number, printed again, has the worth that was written. */
function isExact(written: string, number: number): boolean {
  if (!Number.isFinite(number) || written.length > LONGEST_NUMBER) return false
  if (!DECIMAL.test(written)) return Number.isSafeInteger(number)
  return worth(written) === worth(String(number))
}

function worth(decimal: string): string {
  const [, whole, fraction, exponent = '0'] = DECIMAL.exec(decimal) as RegExpExecArray
  const digits = (whole + fraction).replace(/^0+/, '')
  if (digits === '') return '0'
  return `${digits.replace(/0+$/, '')}e${digits.length - fraction.length + Number(exponent)}`
}
