import type { Command } from 'commander'
import { plural } from '../base/text.js'
import { formatProblem } from '../site/problems.js'
import { Exit } from './exit.js'
import { siteCommand, type SiteOptions } from './options.js'
import { print, printJson } from './output.js'

export function addCheck(program: Command): void {
  siteCommand(program, 'check', "report every mistake in a site's files, with file and line")
    .option('--json', 'print JSON, for scripts')
    .action(async (options: SiteOptions & { json?: boolean }) => {
      const { checkSite } = await import('../app/offline.js')
      const result = await checkSite(options)
      const { problems, notes } = result
      if (options.json) printJson(result)
      else
        print(
          [
            ...problems.map(formatProblem),
            ...notes.map((note) => `note: ${note}`),
            problems.length > 0 ? `${plural(problems.length, 'mistake')}.` : 'No mistakes.',
          ].join('\n'),
        )
      if (problems.length > 0) throw new Exit(1)
    })
}
