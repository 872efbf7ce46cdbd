// Jinja2 with nothing of ours around it.
import { spawnSync } from 'node:child_process'
import tap from 'tap'

const PYTHON = ['python3', '/usr/bin/python3'].find(
  (own) => spawnSync(own, ['-c', 'import jinja2, yaml']).status === 0,
)

export const JINJA = { skip: PYTHON ? false : 'needs python3-jinja2 and python3-yaml' }
if (JINJA.skip && process.env.CI) tap.fail(JINJA.skip)

const PROGRAM = `
import json, sys, jinja2
sources, values, files, options = json.load(sys.stdin)
environment = jinja2.Environment(
    loader=jinja2.DictLoader(files), undefined=jinja2.StrictUndefined, keep_trailing_newline=True, **options)
def render(source):
    try:
        return environment.from_string(source).render(values)
    except Exception:
        return None
print(json.dumps([render(source) for source in sources]))
`

/** The output of each source, or null for an error. */
export function realJinja(sources, values, { files = {}, ...options } = {}) {
  const input = JSON.stringify([sources, values, files, options])
  return JSON.parse(spawnSync(PYTHON, ['-c', PROGRAM], { input, encoding: 'utf8' }).stdout)
}
