import { oneLine } from '../base/text.js'

// iPXE splits a line into words before it expands settings, and `${}` expands to nothing. Put in
// front of a word, it keeps that word from being an operator or a comment.
const NOTHING = '${}'

/** Text that stays text on one line of an iPXE script. */
export function ipxeText(text: string): string {
  return (
    oneLine(text)
      // Expansion repeats until no `${` is left, so this one cannot be hidden, only broken.
      .replaceAll('${', '$ {')
      .replace(/(?<=^| )(?=#|(?:\|\||&&|;)(?: |$))/g, () => NOTHING)
      .replace(/\\$/, () => `\\${NOTHING}`)
  )
}

/** Lines that print a message. `--` keeps one that starts with a hyphen from being an option. */
export function echo(message: string): string {
  return message
    .split('\n')
    .map((line) => `echo ${line.startsWith('-') ? '-- ' : ''}${ipxeText(line)}\n`)
    .join('')
}
