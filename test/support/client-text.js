// Templates rendered with no server, and text that tries to be syntax.
import fc from 'fast-check'
import { markAll } from '../../dist/render/provenance/values.js'
import { Templates } from '../../dist/render/templates.js'
import { makeSite, memoryLog, writeFiles } from './site.js'

/** Gives `compile(action, source)`, which gives `render(sent, own)`. `sent` is `params`, and is the client's. */
export function templates(t) {
  const dir = makeSite(t)
  const engine = new Templates({ dir, cells: `${dir}/cells` }, memoryLog())
  let count = 0
  return (action, source) => {
    const name = `c${++count}/${action}.njk`
    writeFiles(dir, { [`cells/${name}`]: source })
    return (sent, own = {}) => engine.render(name, { params: markAll(sent), ...own })
  }
}

const PIECES = [
  ...'a1 \t\n\'"\\${}()[]<>;#|&*?~!=,:%@`-.é😀\ufeff\ufdd0\ufdd6\ufdd7',
  ...[': ', ' #', '- ', "'''", '"""', '$(echo run)', '`echo run`', '${HOME}', ']]>', '-->', '&amp;', 'EOF'],
]
const WHOLE = [
  ...['EOF', '\tEOF', 'EOF_1_', 'EOF)', "'''+str(6*7)+'''", 'Model: X1', 'x\\', '  x', '---', '{a}'],
  ...['no', 'null', '~', '010', '1e3', '22.10', '12:30:45', '2024-01-01', '=', '<<', '*a', '!!str x'],
]

export function hostile(count) {
  const text = fc.array(fc.constantFrom(...PIECES), { minLength: 1, maxLength: 6 })
  const made = fc.sample(text, { seed: 13, numRuns: count }).map((parts) => parts.join(''))
  return [...WHOLE, ...made].filter((text) => asPrinted(text) !== '')
}

export const asPrinted = (text) => text.replace(/[\ufdd0-\ufddc]/g, '').replace(/[\t\n]/g, ' ')
