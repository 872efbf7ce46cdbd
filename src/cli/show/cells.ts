import type { Command } from 'commander'
import { isFolder } from '../../base/confine.js'
import { ZygoteError } from '../../base/errors.js'
import type { CellView } from '../../http/admin/api-types.js'
import { describeArgs, describeCell } from '../../http/admin/api-words.js'
import { Client, encoded } from '../client.js'
import { clientCommand, type ClientOptions, type SiteOptions } from '../options.js'
import { print, printJson, printNote } from '../output.js'
import { formatFacts, formatTable } from './table.js'

type CellsOptions = ClientOptions & SiteOptions

export function addCells(program: Command): void {
  clientCommand(program, 'cells [cell]', 'list what machines can boot, with its args and missing files')
    .option('-d, --dir <folder>', "read this site's files, in place of asking the server")
    .action(async (symbol: string | undefined, options: CellsOptions, command: Command) => {
      const cells = await read(symbol, options, command.getOptionValueSource('server') === 'default')
      const [first] = cells as (CellView | undefined)[]
      if (options.json) printJson(symbol === undefined ? cells : first)
      else if (symbol !== undefined && first) printCell(first)
      else printCells(cells.filter(({ kind }) => kind === 'entry'))
    })
}

async function read(
  symbol: string | undefined,
  options: CellsOptions,
  mayBeHere: boolean,
): Promise<CellView[]> {
  try {
    if (options.dir === undefined)
      return await new Client(options).call(
        'GET',
        symbol === undefined ? '/cells' : encoded`/cells?symbol=${symbol}`,
      )
  } catch (error) {
    if (!(mayBeHere && error instanceof ZygoteError && error.refusal === 'unavailable' && isFolder('cells')))
      throw error
    printNote('No server is running, so these are the cells of the site in this folder.')
  }
  const [{ loadSite }, { cellViews }] = await Promise.all([
    import('../../site/site.js'),
    import('../../http/admin/cell-views.js'),
  ])
  return cellViews(loadSite({ dir: options.dir }), symbol)
}

function printCells(cells: readonly CellView[]): void {
  if (cells.length === 0)
    return print('This site has no cells. `zygote init` copies the starter cells into it.')
  print(
    formatTable(
      cells,
      {
        CELL: ({ symbol }) => symbol,
        LABEL: describeCell,
        FILES: ({ problem, missing_files }) =>
          problem === null ? 'ok' : missing_files.length > 0 ? 'missing' : 'unusable',
        ARGS: (cell) => describeArgs(cell).join(' '),
      },
      ['ARGS'],
    ),
  )
  if (cells.some(({ problem }) => problem !== null))
    printNote('\n`zygote cells <cell>` says what one lacks, and `zygote assets fetch <cell>` gets its files.')
}

function printCell(cell: CellView): void {
  print(
    formatFacts([
      ['Cell', cell.symbol],
      ['Label', describeCell(cell)],
      ['Args', describeArgs(cell)],
      [
        'A job ends',
        cell.until === 'done' ? 'when the machine reports back' : 'when the machine has started it',
      ],
      ['Ready', cell.problem ?? 'yes'],
    ]),
  )
}
