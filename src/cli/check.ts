import type { Command } from 'commander'
import { plural } from '../base/text.js'
import { formatProblem } from '../site/problems.js'
import { Exit } from './exit.js'
import { siteCommand, type SiteOptions } from './options.js'
import { print, printJson } from './output.js'

export function addCheck(program: Command): void {
  siteCommand(program, 'check', "report every mistake in a site's files, with file and line")
    .option('--json', 'print JSON, for scripts')
    .option('--strict', 'end with status 1 for a warning too')
    .action(async (options: SiteOptions & { json?: boolean; strict?: boolean }) => {
      const { checkSite } = await import('../app/offline.js')
      const result = await checkSite(options)
      const { problems, notes } = result
      const warnings = problems.filter(({ advisory }) => advisory)
      const mistakes = problems.filter(({ advisory }) => !advisory)
      const counts = [
        ...(mistakes.length > 0 ? [plural(mistakes.length, 'mistake')] : []),
        ...(warnings.length > 0 ? [plural(warnings.length, 'warning')] : []),
      ]
      if (options.json) printJson(result)
      else
        print(
          [
            ...mistakes.map(formatProblem),
            ...warnings.map((warning) => `warning: ${formatProblem(warning)}`),
            ...notes.map((note) => `note: ${note}`),
            `${counts.join(' and ') || 'No mistakes'}.`,
          ].join('\n'),
        )
      if ((options.strict ? problems : mistakes).length > 0) throw new Exit(1)
    })
}
