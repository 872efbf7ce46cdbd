import { distance } from 'fastest-levenshtein'

/** The candidate that `word` is most likely a slip for, if any is within `limit` edits. */
export function nearest(
  word: string,
  candidates: Iterable<string>,
  limit: number = Math.max(2, Math.floor(word.length / 3)),
): string | undefined {
  const wanted = word.toLowerCase()
  let best: string | undefined
  let bestScore = limit + 1
  for (const candidate of candidates) {
    const other = candidate.toLowerCase()
    const edits = distance(wanted, other)
    // Swapped letters are one slip, though they count as two edits.
    const score = edits === 2 && sortLetters(wanted) === sortLetters(other) ? 1 : edits
    if (score < bestScore) [best, bestScore] = [candidate, score]
  }
  return best
}

function sortLetters(word: string): string {
  return word.split('').sort().join('')
}

/** A sentence to append to an error, or nothing. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  const all = [...candidates]
  const match = nearest(word, all) ?? (word.length > 2 ? all.find((name) => name.includes(word)) : undefined)
  return match === undefined ? '' : ` Did you mean "${match}"?`
}
