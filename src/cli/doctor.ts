import { Option, type Command } from 'commander'
import { ZygoteError } from '../base/errors.js'
import { plural } from '../base/text.js'
import { SECOND } from '../base/time.js'
import type { DoctorTarget, Server } from '../diagnose/doctor/doctor.js'
import type { Finding } from '../diagnose/doctor/finding.js'
import type { StatusView } from '../http/admin/api-types.js'
import { Client } from './client.js'
import { Exit } from './exit.js'
import { repeated, siteCommand, wholeNumber, type ClientOptions } from './options.js'
import { printJson, printLine, type Tone } from './output.js'

type DoctorOptions = DoctorTarget['options'] & Partial<ClientOptions>

const TONES: Readonly<Record<Finding['status'], Tone | undefined>> = {
  ok: undefined,
  skip: 'dim',
  warn: 'warn',
  fail: 'error',
}
const PATIENCE_MS = 15 * SECOND

const HELP = `
With a server running, it examines that server. With none, it examines whether \`zygote serve\` could
run with these flags. What blocks --share is found only with the server running.
It looks for other DHCP servers only on interfaces that a flag or the site names.

Exit status: 1 if a check failed, else 0.`

export function addDoctor(program: Command): void {
  siteCommand(program, 'doctor', 'find what keeps machines from booting, and say how to fix it')
    .option('-i, --interface <name>', 'an interface to examine; repeat for several', repeated)
    .option('--address <cidr>', 'as for serve')
    .addOption(new Option('--mode <mode>', 'as for serve').choices(['auto', 'full', 'proxy', 'off']))
    .option('--port <number>', 'as for serve', wholeNumber(1, 65535))
    .addOption(
      new Option('--server <url>', "the running server (default: this host, on the site's port)").env(
        'ZYGOTE_SERVER',
      ),
    )
    .addOption(new Option('--token <token>', 'its token, if it is on another machine').env('ZYGOTE_TOKEN'))
    .option('--json', 'print JSON, for scripts')
    .addHelpText('after', HELP)
    .action(doctor)
}

async function find(port: number, { server, token }: DoctorOptions): Promise<Server> {
  const client = new Client({ server: server ?? `http://127.0.0.1:${port}`, token }, PATIENCE_MS)
  try {
    const status = await client.call<Partial<StatusView> | null>('GET', '/status')
    if (!Array.isArray(status?.links)) throw new ZygoteError(`${client.base} did not answer as Zygote does.`)
    return { url: client.base, status: status as StatusView }
  } catch (error) {
    if (!(error instanceof ZygoteError)) throw error
    return { url: client.base, absent: error.message, wanted: server !== undefined }
  }
}

async function doctor(options: DoctorOptions): Promise<void> {
  const { examine } = await import('../diagnose/doctor/doctor.js')
  const found = await examine({ options, find: (port) => find(port, options) })
  const count = (wanted: Finding['status']): number => found.filter(({ status }) => status === wanted).length
  if (options.json) printJson(found)
  else {
    for (const { status, check, message, remedy } of found) {
      printLine(`${status.padEnd(6)}${check.padEnd(12)}${message}`, TONES[status])
      for (const line of remedy?.split('\n') ?? []) printLine(`${' '.repeat(18)}> ${line}`)
    }
    printLine('')
    printLine(`${plural(count('fail'), 'failure')}, ${plural(count('warn'), 'warning')}.`)
  }
  if (count('fail') > 0) throw new Exit(1)
}
