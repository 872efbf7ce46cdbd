import * as z from 'zod'
import { isPlainPath } from '../base/confine.js'
import * as field from './fields.js'

/** A mapping that may hold keys of the site's own, which its templates read through `opts`. */
function open<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodType<z.output<z.ZodObject<Shape, z.core.$loose>>> {
  return z.preprocess(
    field.withoutBlanks,
    z.looseObject(shape, { error: (issue) => field.expected('a mapping', issue.input) }),
  )
}

const path = field.parsed('a relative path with no ".." in it', (text) =>
  isPlainPath(text) ? text : undefined,
)

const fileSchema = field
  .section({
    url: field.url.optional(),
    sha256: field.sha256.optional(),
    checksums: field.url.optional(),
    path: field.oneOrMore(field.text).default([]),
    hint: field.text.optional(),
  })
  .refine((file) => file.url !== undefined || file.path.length > 0, 'needs a "url" or a "path".')
  .refine(
    (file) => file.url === undefined || file.sha256 !== undefined || file.checksums !== undefined,
    'has a url, so it needs a "sha256", or "checksums": the URL of a list that has it.',
  )

export const until = field.choice('started', 'done')
export const attempts = field.whole(1, 1000)

const choosable = {
  action: path.optional(),
  args: field.params.default({}),
  until: until.optional(),
  attempts: attempts.optional(),
  private: field.flag.optional(),
  stall_after: field.duration.optional(),
  files: field.byName(fileSchema),
}

const submenuKeys = { label: field.text.optional(), params: field.params.default({}), ...choosable }

const menuKeys = {
  class: field.text.default('util'),
  label: field.text.optional(),
  action: path.optional(),
  submenu: field.byName(open(submenuKeys)),
}

const cellKeys = {
  delegate: path.optional(),
  worker: field.flag.optional(),
  cached_mirrors: field.byName(field.url),
  menu: open(menuKeys).optional(),
  ...choosable,
}

const indexKeys = { timeout: field.duration.default(30_000), cells: field.byName(open(cellKeys)) }

/** The schema of config/cells.yml. */
export const cellsSchema = open({ index: open(indexKeys).prefault({}) })

export const KNOWN_KEYS = {
  root: ['index'],
  index: Object.keys(indexKeys),
  cell: Object.keys(cellKeys),
  menu: Object.keys(menuKeys),
  submenu: Object.keys(submenuKeys),
} as const

export type CellsFile = z.output<typeof cellsSchema>
export type CellSettings = CellsFile['index']['cells'][string]
export type FileSettings = z.output<typeof fileSchema>
