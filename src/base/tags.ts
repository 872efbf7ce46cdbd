/** A tag is one word. Lists of them are written with commas, semicolons, bars or spaces between. */
export function splitTags(text: string): string[] {
  return uniqueTags(
    text.replace(/^\[(.*)\]$/s, (_, list: string) => list.replace(/["']/g, '')).split(/[\s,;|]+/),
  )
}

/** Letter case does not matter, and the first spelling stays. */
export function uniqueTags(tags: readonly string[]): string[] {
  const seen = new Set([''])
  return tags.filter((tag) => !seen.has(tag.toLowerCase()) && seen.add(tag.toLowerCase()))
}
