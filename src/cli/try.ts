import type { Command } from 'commander'
import { Exit } from './exit.js'
import { parsePairs, siteCommand, wholeNumber, type SiteOptions } from './options.js'

interface TryOptions extends SiteOptions {
  readonly uefi?: boolean
  readonly memory: number
  readonly disk?: string
}

export function addTry(program: Command): void {
  siteCommand(
    program,
    'try [cell] [key=value...]',
    'boot the site in QEMU, on a private network, with the console in this terminal',
  )
    .option('--uefi', 'UEFI instead of BIOS')
    .option('--memory <MB>', "the machine's memory", wholeNumber(64, 1_000_000), 1024)
    .option('--disk <file>', 'a raw disk image to attach, which the cell may erase')
    .addHelpText(
      'after',
      "\nCtrl-A then X quits, and so does a reboot. The site's leases and queues are not touched.",
    )
    .action(async (cell: string | undefined, pairs: string[], options: TryOptions, command: Command) => {
      const { launchTry } = await import('../diagnose/try/launch.js')
      const { dir, state, uefi = false, memory, disk } = options
      const status = await launchTry({
        dir,
        state,
        uefi,
        memory,
        disk,
        cell,
        params: parsePairs(pairs, command),
      })
      if (status !== 0) throw new Exit(1)
    })
}
