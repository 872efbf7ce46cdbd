// C0 and C1 controls, line separators, and the overrides that reorder text on a terminal.
// eslint-disable-next-line no-control-regex
const CONTROLS = /[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g

/** Text from outside, made safe for one line of a terminal, a log or a script. */
export function oneLine(text: string): string {
  return text.replace(CONTROLS, ' ')
}

/** A name that a device sent: one line, trimmed and bounded. Undefined if nothing is left. */
export function deviceText(text: string | undefined): string | undefined {
  return (text && oneLine(text).trim().slice(0, 255)) || undefined
}

export function plural(count: number, one: string, many: string = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`
}
