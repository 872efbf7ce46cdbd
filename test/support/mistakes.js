// What `zygote check` finds in a site.
import { checkSite } from '../../dist/index.js'
import { makeSite } from './site.js'

export const mistakes = async (t, files) =>
  (await checkSite({ dir: makeSite(t, files) })).problems.map(
    ({ file, line, message }) => `${file}:${line}: ${message}`,
  )

export function matchAll(t, found, patterns) {
  for (const pattern of patterns)
    t.ok(
      found.some((line) => pattern.test(line)),
      String(pattern),
      { found },
    )
  t.equal(found.length, patterns.length, 'and nothing else', { found })
}
