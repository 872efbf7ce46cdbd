import * as z from 'zod'
import { cellsSchema } from './cells-schema.js'
import { settingsSchema } from './settings.js'

export const SCHEMAS = { zygote: settingsSchema, cells: cellsSchema } as const

/** For editors. It knows the keys and shapes; `zygote check` also knows the values. */
export function jsonSchema(file: keyof typeof SCHEMAS): object {
  const schema = z.toJSONSchema(SCHEMAS[file], {
    io: 'input',
    target: 'draft-7',
    unrepresentable: 'any',
    override({ jsonSchema: own }) {
      // Defaults are held in their parsed form, which is not what anyone would write.
      delete own.default
      if (own.oneOrMore) {
        own.anyOf = [own.items as z.core.JSONSchema.JSONSchema, { type: 'array', items: own.items }]
        for (const key of ['oneOrMore', 'type', 'items']) Reflect.deleteProperty(own, key)
      }
    },
  })
  return { ...(allowBlanks(schema) as object), title: `config/${file}.yml` }
}

/** A key with nothing after it is the same as no key. */
function allowBlanks(node: unknown): unknown {
  if (Array.isArray(node)) return node.map(allowBlanks)
  if (typeof node !== 'object' || node === null) return node
  const entries = Object.entries(node).map(([key, value]): [string, unknown] => [
    key,
    key === 'type' && (value === 'object' || value === 'array') ? [value, 'null'] : allowBlanks(value),
  ])
  return Object.fromEntries(entries)
}
