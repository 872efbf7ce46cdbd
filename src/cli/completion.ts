import { Argument, type Command } from 'commander'
import type { MachineView } from '../http/admin/api-types.js'
import { Client } from './client.js'
import { DEFAULT_SERVER } from './options.js'
import { print } from './output.js'

// Each shell passes the words so far to a hidden command, so that completions never go out of date.
const SCRIPTS = {
  bash: `_zygote() {
  local line=\${COMP_LINE:0:COMP_POINT} words
  read -ra words <<<"$line"
  [[ $line == *' ' ]] && words+=('')
  mapfile -t COMPREPLY < <("\${words[0]}" __complete -- "\${words[@]:1}" 2>/dev/null)
}
complete -o default -F _zygote zygote`,
  zsh: `_zygote() {
  local -a found=(\${(f)"$($words[1] __complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  (( $#found )) && compadd -a found || _files
}
compdef _zygote zygote`,
  fish: `complete -c zygote -a '(zygote __complete -- (commandline -opc)[2..] (commandline -ct | string collect -a) 2>/dev/null)'`,
} as const

export function addCompletion(program: Command): void {
  program
    .command('completion')
    .description('print a script that completes commands, flags, cells and machines')
    .addArgument(new Argument('<shell>').choices(Object.keys(SCRIPTS)))
    .addHelpText('after', '\nExample, for ~/.bashrc:\n  source <(zygote completion bash)')
    .action((shell: keyof typeof SCRIPTS) => print(SCRIPTS[shell]))
  program.command('__complete [words...]', { hidden: true }).action(async (words: string[]) => {
    const candidates = await complete(program, words.slice(0, -1), words.at(-1) ?? '').catch(() => [])
    // Machines choose their own names, and the shell puts these on a command line as they are.
    for (const word of candidates)
      if (word.startsWith(words.at(-1) ?? '') && /^[\w.:+-]+$/.test(word)) print(word)
  })
}

async function complete(
  program: Command,
  before: readonly string[],
  current: string,
): Promise<readonly string[]> {
  let command = program
  let position = 0
  const values = new Map<string, string>()
  for (let at = 0; at < before.length; at++) {
    const word = before[at]
    const option = command.options.find(({ long, short }) => word === long || word === short)
    const inner = command.commands.find((candidate) => candidate.name() === word)
    if (option?.required && at === before.length - 1)
      return option.argChoices ?? valuesOf(option.name(), values)
    if (option?.required) values.set(option.name(), before[++at] ?? '')
    else if (inner) command = inner
    else if (!option) position++
  }
  if (current.startsWith('-')) return [...command.options.flatMap(({ long }) => long ?? []), '--help']
  const commands = command
    .createHelp()
    .visibleCommands(command)
    .map((inner) => inner.name())
  // With --where, no machine is named.
  if (values.has('where')) position++
  const last = command.registeredArguments.at(-1)
  const argument = command.registeredArguments[position] ?? (last?.variadic ? last : undefined)
  return [
    ...commands,
    ...(argument?.argChoices ?? (await valuesOf(argument?.name() ?? '', values).catch(() => []))),
  ]
}

async function valuesOf(kind: string, given: ReadonlyMap<string, string>): Promise<string[]> {
  if (kind === 'interface') return (await import('../net/interfaces.js')).interfaceNames()
  if (kind.startsWith('cell')) {
    const { loadSite } = await import('../site/site.js')
    return [...loadSite({ dir: given.get('dir') }).catalogue.choices.keys()]
  }
  if (kind !== 'machine') return []
  const server = given.get('server') ?? process.env.ZYGOTE_SERVER ?? DEFAULT_SERVER
  const machines = await new Client({ server, token: given.get('token') ?? process.env.ZYGOTE_TOKEN }).call<
    MachineView[]
  >('GET', '/machines')
  return machines.map(({ name }) => name)
}
