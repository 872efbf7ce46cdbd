import { Command, CommanderError } from 'commander'
import { codeOf, messageOf, ZygoteError } from '../base/errors.js'
import { packageVersion } from '../base/package-info.js'
import { addAssets } from './assets.js'
import { addCheck } from './check.js'
import { addCompletion } from './completion.js'
import { addDoctor } from './doctor.js'
import { Exit } from './exit.js'
import { addExplain } from './explain.js'
import { addBackup } from './files/backup.js'
import { addLoaders } from './files/loaders.js'
import { addMedia } from './files/media.js'
import { addHistory } from './history.js'
import { addInit } from './init.js'
import { addLeases } from './leases.js'
import { addMachines } from './machines.js'
import { printError } from './output.js'
import { addPower } from './power.js'
import { addQueue } from './queue.js'
import { addRender } from './render.js'
import { addSchema } from './schema.js'
import { addServe } from './serve.js'
import { addCells } from './show/cells.js'
import { addHelp } from './show/help.js'
import { addStatus } from './show/status.js'
import { addTry } from './try.js'

// Commands import what they need when they run, so that a client command starts without the server's modules.
const COMMANDS = [
  addInit,
  addServe,
  addTry,
  addStatus,
  addCheck,
  addCells,
  addRender,
  addQueue,
  addMachines,
  addHistory,
  addExplain,
  addDoctor,
  addPower,
  addLeases,
  addLoaders,
  addAssets,
  addMedia,
  addBackup,
  addSchema,
  addCompletion,
  addHelp,
]

export function createProgram(): Command {
  const program = new Command('zygote')
    .description('A network boot appliance: DHCP, TFTP and HTTP in one process.')
    .version(packageVersion())
    .exitOverride()
    // With every command's arguments in the list, the descriptions have no room at 80 columns.
    .configureHelp({ subcommandTerm: (command) => command.name(), minWidthToWrap: 20 })
    .showHelpAfterError('Add --help for usage.')
    .addHelpText('after', '\nExit status: 0 success, 1 failure, 2 wrong usage.')
  for (const add of COMMANDS) add(program)
  return program
}

/** Runs one command line and returns its exit status. */
export async function main(args: readonly string[]): Promise<number> {
  // A reader that has gone, as with `| head`, or a log on a full disk, must not end the process.
  for (const stream of [process.stdout, process.stderr])
    if (stream.listenerCount('error') === 0) stream.on('error', () => undefined)
  try {
    await createProgram().parseAsync(args, { from: 'user' })
    return 0
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2
    if (error instanceof Exit) return error.status
    const expected = error instanceof ZygoteError || codeOf(error) !== undefined
    printError(expected || !(error instanceof Error) ? messageOf(error) : (error.stack ?? error.message))
    return 1
  }
}
