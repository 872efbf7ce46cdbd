// The syntax of iPXE scripts (core/exec.c and image/script.c in its source).

export interface Command {
  readonly words: readonly string[]
  /** What follows it on its line. */
  readonly then: '||' | '&&' | ';' | undefined
}

export interface Line {
  readonly label: string | undefined
  readonly commands: readonly Command[]
}

export function isIpxeScript(start: Buffer): boolean {
  return /^#![ig]pxe\s/.test(start.toString('latin1', 0, 7))
}

export function parseScript(text: string): Line[] {
  return text
    .replace(/\\\r?\n/g, '')
    .split('\n')
    .map((line) => {
      const words = line.split(/\s+/).filter(Boolean)
      const label = words[0]?.startsWith(':') ? words.shift()?.slice(1) : undefined
      const comment = words.findIndex((word) => word.startsWith('#'))
      const commands: Command[] = []
      let pending: string[] = []
      for (const word of comment < 0 ? words : words.slice(0, comment)) {
        if (word !== '||' && word !== '&&' && word !== ';') pending.push(word)
        else {
          commands.push({ words: pending, then: word })
          pending = []
        }
      }
      // An empty command succeeds, which is why a line may end in `||`.
      return { label, commands: [...commands, { words: pending, then: undefined }] }
    })
}

export interface Arguments {
  /** By the long name. A flag has an empty value. */
  readonly options: ReadonlyMap<string, string>
  readonly rest: readonly string[]
}

/** The options that take a value, by their letters. */
const VALUED: Readonly<Record<string, string>> = {
  n: 'name',
  t: 'timeout',
  k: 'key',
  d: 'default',
  m: 'menu',
}

export function readArguments(words: readonly string[]): Arguments {
  const options = new Map<string, string>()
  const rest = [...words]
  while (rest[0]?.startsWith('-')) {
    const [, given = '', inline] = /^--?([^=]*)(?:=(.*))?/.exec(rest.shift() ?? '') ?? []
    if (given === '') break
    const name = (Object.hasOwn(VALUED, given) && VALUED[given]) || (given === 'g' ? 'gap' : given)
    const takesValue = name === 'drive' || Object.values(VALUED).includes(name)
    options.set(name, inline ?? (takesValue ? (rest.shift() ?? '') : ''))
  }
  return { options, rest }
}
