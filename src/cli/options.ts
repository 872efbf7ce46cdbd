import { InvalidArgumentError, Option, type Command } from 'commander'
import type { Params } from '../base/params.js'
import { parseDuration } from '../base/time.js'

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
    const [, key, json, value = ''] = /^([^=]+?)(:?)=(.*)$/s.exec(pair) ?? []
    if (key === undefined) return command.error(`error: "${pair}" is not key=value`)
    try {
      return [key, json ? JSON.parse(value) : value]
    } catch {
      return command.error(`error: the value of ${key}:= is not JSON; for text, write ${key}=${value}`)
    }
  })
  return Object.fromEntries(entries)
}
