import { Option, type Command } from 'commander'
import type { ExplanationView } from '../http/admin/api-types.js'
import { Client, encoded } from './client.js'
import { showEach } from './each-machine.js'
import { clientCommand, type ClientOptions } from './options.js'
import { print, printJson, printLine } from './output.js'

interface ExplainOptions extends ClientOptions {
  readonly firmware?: string
  readonly script?: boolean
}

export function addExplain(program: Command): void {
  clientCommand(program, 'explain <machine>', 'say what a machine would get if it booted now, and why')
    .addOption(
      new Option('--firmware <kind>', 'in place of the one that it last booted with').choices([
        'bios',
        'uefi',
        'uefi-http',
      ]),
    )
    .addHelpText(
      'after',
      '\nFor a platform, such as arista, it prints the lines that another DHCP server needs.',
    )
    .option('--script', 'also print the cell as it would be rendered')
    .action((name: string, options: ExplainOptions) =>
      showEach(name, options, (one) => explain(one, options)),
    )
}

async function explain(machine: string, options: ExplainOptions): Promise<void> {
  const query = options.firmware === undefined ? '' : `?firmware=${options.firmware}`
  const view = await new Client(options).call<ExplanationView>(
    'GET',
    encoded`/machines/${machine}/explain` + query,
  )
  if (options.json) return printJson(view)
  if (view.steps.length === 0) return print(view.notes.join('\n\n'))
  const assignable = [view.host, view.rule].filter(Boolean).join(' and ')
  print(
    `If ${view.name} booted now (${assignable ? `it matches ${assignable}` : 'no host or rule matches it'}):\n`,
  )
  for (const { stage, gets, why, trouble } of view.steps) {
    printLine(
      `${stage.padEnd(8)}${gets}${trouble ? '; the boot ends here' : ''}`,
      trouble ? 'error' : undefined,
    )
    printLine(`${' '.repeat(8)}${why}`, 'dim')
  }
  if (view.notes.length > 0) print(`\n${view.notes.map((note) => `note: ${note}`).join('\n')}`)
  if (options.script && view.script !== null) print(`\n${view.script.trimEnd()}`)
}
