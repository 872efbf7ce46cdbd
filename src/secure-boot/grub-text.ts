import { oneLine } from '../base/text.js'

/** One word of a GRUB script, in which nothing is expanded. */
export function quoted(text: string): string {
  return `'${oneLine(text).replaceAll("'", "'\\''")}'`
}

/** The space keeps a line that starts with a hyphen from being an option. */
export function echo(message: string): string {
  return message
    .split('\n')
    .map((line) => `echo ${quoted(line.startsWith('-') ? ` ${line}` : line)}\n`)
    .join('')
}

/** A file of Zygote's. The entry script sets `$zygote` to the server, since looking at disks changes `$root`. */
export function serverFile(path: string): string {
  return `"$zygote"${quoted(path)}`
}

/** The path of one of the scripts in files.ts. */
export function scriptPath(...parts: readonly string[]): string {
  return `/grub/zygote/${parts.map(encodeURIComponent).join('/')}`
}

export interface MenuItem {
  readonly label: string
  readonly script: string
  readonly hotkey?: string | undefined
}

/** With no timeout it waits for a key. A menu shows only if its script is run by `configfile`. */
export function menu(items: readonly MenuItem[], chosen: number, timeoutMs: number | undefined): string {
  const entries = items.map(
    ({ label, script, hotkey }) =>
      `menuentry ${hotkey ? `--hotkey=${quoted(hotkey)} ` : ''}-- ${quoted(label)} {\n${script || 'true\n'}}\n`,
  )
  const timeout = timeoutMs ? Math.ceil(timeoutMs / 1000) : -1
  return `set default=${Math.max(0, chosen)}\nset timeout=${timeout}\n${entries.join('')}`
}

/** Runs a script of Zygote's, and shows its menu if it has one. */
export function run(path: string): string {
  return `configfile ${serverFile(path)}\n`
}

/** Runs a script of Zygote's as part of this one. */
export function source(path: string): string {
  return `source ${serverFile(path)}\n`
}

/** Says what went wrong, and leaves time to read it. */
export function complaint(message: string): string {
  return `${echo(`Zygote: ${message}`)}sleep --interruptible 10\n`
}
