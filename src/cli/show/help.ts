import type { Command } from 'commander'
import { didYouMean } from '../../base/suggest.js'

/** Commander's own goes only one level down, so `help queue add` would describe `queue`. */
export function addHelp(program: Command): void {
  program
    .helpCommand(false)
    .command('help [command...]')
    .description('describe a command, as in: help queue add')
    .action((words: string[]) => {
      let command = program
      for (const word of words) {
        const inner = command.createHelp().visibleCommands(command)
        const hint = didYouMean(
          word,
          inner.map((one) => one.name()),
        )
        command =
          inner.find((one) => one.name() === word) ??
          command.error(`error: unknown command '${word}'.${hint}`)
      }
      command.help()
    })
}
