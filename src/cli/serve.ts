import { InvalidArgumentError, Option, type Command } from 'commander'
import { messageOf } from '../base/errors.js'
import { parseCidr } from '../net/ipv4.js'
import type { ServerOptions } from '../site/server-options.js'
import { repeated, siteCommand, wholeNumber } from './options.js'

const EXAMPLES = `
Examples:
  sudo zygote serve --interface eth1 --address 192.168.77.1/24   one cable, nothing else on it
  sudo zygote serve --interface eth0 --mode proxy                beside an existing DHCP server
  zygote serve                                                   HTTP on loopback only`

function cidr(text: string): string {
  if (!parseCidr(text))
    throw new InvalidArgumentError('It must be an address with its prefix length, such as 192.168.77.1/24.')
  return text
}

export function addServe(program: Command): void {
  siteCommand(program, 'serve', 'answer DHCP, TFTP and HTTP until stopped')
    .option('-i, --interface <name>', 'serve this interface; repeat for several', repeated)
    .option('--address <cidr>', 'put this address on the interface', cidr)
    .addOption(
      new Option(
        '--mode <mode>',
        'auto (the default) is proxy if the link has another DHCP server, else full',
      ).choices(['auto', 'full', 'proxy', 'off']),
    )
    .option('--share <uplink>', 'be the router to this interface; auto is the one with the default route')
    .option('--port <number>', 'the HTTP port (default: 7000)', wholeNumber(0, 65535))
    .option('--listen <address>', 'also serve HTTP on this address; 0.0.0.0 is all', repeated)
    .addHelpText('after', EXAMPLES)
    .action(serve)
}

async function serve(options: ServerOptions): Promise<void> {
  const [{ Server }, { createLogger }] = await Promise.all([
    import('../app/server.js'),
    import('../base/log.js'),
  ])
  const server = new Server(options)
  // An error outside any request must not end other machines' boots.
  const survive = (error: unknown): void =>
    (server.log ?? createLogger()).error(
      { stack: error instanceof Error ? error.stack : undefined },
      `Uncaught error: ${messageOf(error)}`,
    )
  process.on('uncaughtException', survive).on('unhandledRejection', survive)
  // A terminal that is closed must not leave an uplink shared.
  process.once('SIGHUP', () => void server.stop())
  await server.run()
  // Nor may a timer that was left behind keep the process alive.
  setTimeout(() => process.exit(), 200).unref()
}
