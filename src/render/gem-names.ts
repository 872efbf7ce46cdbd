import { hostname } from 'node:os'
import { dig, textOf, type Params } from '../base/params.js'

/** `params.cell`, `opts.params['action']` and so on. */
export const GEM_PARAM =
  /\b(?:opts(?:\.params|\[['"]params['"]\])|params)(?:\.(cell|action)\b|\[['"](cell|action)['"]\])/

/**
 * What the Ruby gem had under a name that is undefined here. It is asked only where the template would
 * otherwise fail, because a template may rely on `params.action | default(…)` giving its default.
 */
export function gemValue(expression: string, template: string, scope: Params): string | undefined {
  if (expression === 'my_ip') return textOf(dig(scope, 'server', 'host'))
  if (expression === 'discover_domain') return hostname().split('.').slice(1).join('.')
  const [found, dotted, quoted] = GEM_PARAM.exec(expression) ?? []
  if (found !== expression) return undefined
  const [cell, ...action] = template.replace(/\.njk$/, '').split('/')
  return (dotted ?? quoted) === 'cell' ? cell : action.join('/')
}
