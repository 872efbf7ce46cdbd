import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { InvalidArgumentError, Option, type Command } from 'commander'
import { isFolder } from '../base/confine.js'
import { codeOf, messageOf, ZygoteError } from '../base/errors.js'
import type { Params } from '../base/params.js'
import { formatSize } from '../base/size.js'
import { parseDuration } from '../base/time.js'
import { decodeFile } from '../site/formats/text-file.js'
import type { SitePaths } from '../site/paths.js'
import { printWarning } from './output.js'

export const DEFAULT_SERVER = 'http://127.0.0.1:7000'

export interface SiteOptions {
  readonly dir?: string
  readonly state?: string
}

export interface ClientOptions {
  readonly server: string
  readonly token?: string
  readonly json?: boolean
}

/** For commands that read a site's files. */
export function siteCommand(parent: Command, usage: string, description: string): Command {
  return parent
    .command(usage)
    .description(description)
    .option('-d, --dir <folder>', 'the site (default: the current folder)')
    .addOption(
      new Option('--state <folder>', 'where Zygote writes (default: state in the site)').env('ZYGOTE_STATE'),
    )
}

/** A second terminal often opens in another folder, where the server would never find what is fetched. */
export function warnUnlessSite({ dir, cells, config }: SitePaths): void {
  if (!isFolder(cells) && !isFolder(config))
    printWarning(
      `${dir} has no cells/ or config/. If Zygote serves another folder, run this there, or name it with --dir.`,
    )
}

/** For commands that talk to a running server. */
export function clientCommand(parent: Command, usage: string, description: string): Command {
  return parent
    .command(usage)
    .description(description)
    .addOption(
      new Option('--server <url>', 'the running server').env('ZYGOTE_SERVER').default(DEFAULT_SERVER),
    )
    .addOption(new Option('--token <token>', 'its token, if it is on another machine').env('ZYGOTE_TOKEN'))
    .option('--json', 'print JSON, for scripts')
}

export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value]
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`)
  }
}

export function duration(text: string): number {
  const ms = parseDuration(text)
  if (ms === undefined) throw new InvalidArgumentError('It must be a time such as 90s, 10m or 2h.')
  return ms
}

/** `key=value` is always text, so that serials and versions stay as typed. `key:=value` is JSON. */
export function parsePairs(pairs: readonly string[], command: Command): Params {
  const entries = pairs.map((pair): [string, unknown] => {
    const [, key, form, value = ''] = /^([^=]+?)([:@]?)=(.*)$/s.exec(pair) ?? []
    if (key === undefined) return command.error(`error: "${pair}" is not key=value`)
    if (form === '@') return [key, valueInFile(key, value)]
    try {
      return [key, form ? JSON.parse(value) : value]
    } catch {
      return command.error(`error: the value of ${key}:= is not JSON; for text, write ${key}=${value}`)
    }
  })
  return Object.fromEntries(entries)
}

const LARGEST_VALUE = 1_000_000

/** The shell does not expand the `~` in `key@=~/file`, so that is done here. Under sudo it is the caller's home. */
function valueInFile(key: string, given: string): string {
  const path = given.replace(/^~(?=\/|$)/, callersHome)
  try {
    const bytes = readFileSync(path === '-' ? 0 : path)
    if (bytes.length > LARGEST_VALUE) throw new Error(`it is larger than ${formatSize(LARGEST_VALUE)}`)
    const text = decodeFile(bytes, path).replace(/\r?\n$/, '')
    // A job's args are stored, and sent to the machine.
    if (key === 'ssh_key' && /^-----BEGIN [A-Z ]*PRIVATE KEY|^PuTTY-User-Key-File/.test(text))
      throw new Error('it is a private key, which must stay here. Give its .pub file')
    return text
  } catch (error) {
    throw new ZygoteError(
      `Cannot read ${path} for ${key}: ${codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error).replace(/\.$/, '')}.`,
      'invalid',
    )
  }
}

function callersHome(): string {
  const user = process.getuid?.() === 0 ? process.env.SUDO_USER : undefined
  const entry = user && spawnSync('getent', ['passwd', user], { encoding: 'utf8' }).stdout
  return (entry && entry.split(':')[5]) || homedir()
}
