/** `Map.groupBy`, which Node.js 20 lacks. A row with several keys is in each of their groups. */
export function groupBy<T>(
  rows: readonly T[],
  keysOf: (row: T) => string | readonly string[],
): Map<string, [T, ...T[]]> {
  const groups = new Map<string, [T, ...T[]]>()
  for (const row of rows)
    for (const key of new Set([keysOf(row)].flat())) if (!groups.get(key)?.push(row)) groups.set(key, [row])
  return groups
}
