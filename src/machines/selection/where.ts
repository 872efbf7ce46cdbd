import { ZygoteError } from '../../base/errors.js'
import { didYouMean, nearest } from '../../base/suggest.js'
import { compileGlob } from '../../site/rules.js'
import { findKey, KEY_NAMES, pathsOf, type Key, type Subject } from './keys.js'

const CONDITION = /^\s*([^=!<>\s]+)\s*(!=|<=|>=|==?|<|>)\s*(.*?)\s*$/s
const LONGEST_CONDITION = 20_000
/** A bare number below this is not a machine's memory or disk in bytes. */
const SMALLEST_BYTES = 10_000_000

const ORDERS: Readonly<Partial<Record<string, (value: number, bound: number) => boolean>>> = {
  '<': (value, bound) => value < bound,
  '<=': (value, bound) => value <= bound,
  '>': (value, bound) => value > bound,
  '>=': (value, bound) => value >= bound,
}

type Test = (values: readonly string[]) => boolean

const refuse = (why: string): ZygoteError => new ZygoteError(why, 'invalid')

/** Those that meet every condition. A condition that cannot be understood is an error, and never an empty match. */
export function where<T extends Subject>(subjects: readonly T[], conditions: readonly string[]): T[] {
  let known: Set<string> | undefined
  const paths = (): Set<string> => (known ??= pathsOf(subjects))
  const tests = conditions.map((condition) => {
    const [, name, operator = '', wanted = ''] =
      (condition.length <= LONGEST_CONDITION && CONDITION.exec(condition.replace(/\s+/g, ' '))) || []
    if (name === undefined)
      throw refuse(`"${condition.slice(0, 100)}" is not key=pattern, such as tag=rack4.`)
    const key = findKey(name, paths)
    if (!key) throw unknownKey(name, [...paths()])
    // An unset shell variable must not select every machine that lacks the value.
    if (/^[, ]*$/.test(wanted))
      throw refuse(`"${condition}" has no pattern. For machines with no ${name}, write ${name}!=*.`)
    const bare = key.needsUnit && /(?:^|,) ?([\d.]+) ?(?:,|$)/.exec(wanted)?.[1]
    if (bare && Number(bare) > 0 && Number(bare) < SMALLEST_BYTES)
      throw refuse(`"${condition}" needs a unit, as in ${name}${operator}${bare}GB.`)
    const test = ORDERS[operator] ? ordered(name, key, operator, wanted) : matching(name, key, wanted)
    return (subject: T): boolean => {
      const values = key.values(subject)?.flatMap((value) => value || [])
      return values !== undefined && test(values) !== (operator === '!=')
    }
  })
  return subjects.filter((subject) => tests.every((test) => test(subject)))
}

function unknownKey(name: string, paths: readonly string[]): ZygoteError {
  const short = paths.map((path) => path.replace(/^\w+\./, ''))
  const keys = [...KEY_NAMES, ...short, ...paths]
  const hint = didYouMean(name, keys)
  const rest = nearest(name, keys)
    ? ''
    : ` The keys are ${KEY_NAMES.join(', ')}, inventory.<path> and args.<name>.`
  return refuse(`Machines cannot be selected by "${name}".${hint}${rest}`)
}

/** Commas part alternatives. A maker's name may have one, so the whole is tried too. */
function matching(name: string, { normalise = (text) => text, choices }: Key, wanted: string): Test {
  const pieces = wanted.split(',').flatMap((piece) => piece.trim() || [])
  const globs = [...new Set([wanted, ...pieces])].map((piece) => {
    const glob = compileGlob(normalise(piece))
    if (!glob) throw refuse(`"${piece}" is not a pattern such as "node-[0-9]*".`)
    if (choices && pieces.includes(piece) && !choices.some((choice) => glob.test(choice)))
      throw refuse(
        `${name} is never "${piece}".${didYouMean(piece, choices)} It is one of ${choices.join(', ')}.`,
      )
    return glob
  })
  return (values) => values.some((value) => globs.some((glob) => glob.test(normalise(value))))
}

function ordered(name: string, { amount }: Key, operator: string, wanted: string): Test {
  const bound = amount?.(wanted)
  if (!amount || bound === undefined)
    throw refuse(
      `${name}${operator}${wanted} cannot be compared: ${operator} is for numbers and sizes, as in memory<64GB.`,
    )
  return (values) => values.some((value) => ORDERS[operator]?.(amount(value) ?? NaN, bound))
}
