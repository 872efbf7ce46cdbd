import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import Ajv from 'ajv'
import { CORE_SCHEMA, load, mergeTag } from 'js-yaml'
import t from 'tap'
import { ROOT, zygote } from '../support/site.js'

t.setTimeout(120_000)

const readYaml = (file) => load(readFileSync(file, 'utf8'), { schema: CORE_SCHEMA.withTags(mergeTag) })

t.test('the JSON Schemas are current, take real sites, and catch mistakes', async (t) => {
  const validators = {}
  for (const file of ['zygote', 'cells']) {
    const shipped = readFileSync(join(ROOT, `schema/${file}.schema.json`), 'utf8')
    t.equal(
      (await zygote(t, ['schema', file])).stdout,
      shipped,
      `to renew: zygote schema ${file} > schema/${file}.schema.json`,
    )
    const validate = (validators[file] = new Ajv({ allowUnionTypes: true }).compile(JSON.parse(shipped)))
    for (const site of ['.', 'examples/leaf-spine'])
      t.ok(validate(readYaml(join(ROOT, site, `config/${file}.yml`))), site, {
        errors: validate.errors,
      })
  }
  const valid = (file, text) => validators[file](load(text))
  t.ok(
    valid(
      'zygote',
      'hosts:\nnetworks: [{ interface: e, dns: 192.0.2.1, options: { 43: { 1: a } } }, { dns: [192.0.2.1], mode: off }]',
    ),
  )
  for (const text of [
    'netwoks: []',
    'networks: [{ mode: half }]',
    'hosts: { a: 1 }',
    'upstreams: { a: { public: true } }',
  ])
    t.notOk(valid('zygote', text), text)
  t.ok(valid('cells', 'index: { cells: { a: { own: 1 }, b: } }'))
  t.notOk(valid('cells', 'index: { cells: { a: { until: never } } }'))
})
