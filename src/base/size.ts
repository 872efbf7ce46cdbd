const PREFIXES = 'kMGT'

/** Reads `4096`, `500MB` or `2 GiB` as bytes. */
export function parseSize(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/i.exec(text.trim())
  if (!match) return undefined
  const power = match[2] ? PREFIXES.toUpperCase().indexOf(match[2].toUpperCase()) + 1 : 0
  return Math.floor(Number(match[1]) * (match[3] ? 1024 : 1000) ** power)
}

export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), PREFIXES.length)
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${PREFIXES.charAt(power - 1)}B`
}
