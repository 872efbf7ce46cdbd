import type { Params } from '../base/params.js'
import { asText, toQuery } from './filters.js'
import { asIsoTemplate, isIsoTemplate } from './iso-templates.js'

/** What the URLs of one request are made from. */
export interface UrlBase {
  readonly url: string
  readonly folder: string
  /** The query that names this entry. */
  readonly route: Params
  readonly token: string | undefined
}

export interface UrlFunctions {
  readonly cell_url: (path: string, params?: Params) => string
  readonly asset_url: (path: string) => string
}

function encodePath(path: string): string {
  return path.replace(/^\/+/, '').split('/').map(encodeURIComponent).join('/')
}

export function urlFunctions({ url, folder, route, token }: UrlBase): UrlFunctions {
  return {
    cell_url(target, extra = {}) {
      const named = asText(target, 'cell_url')
      const path = isIsoTemplate(`${folder}/`) ? asIsoTemplate(named) : named
      const full = path.includes('/') ? encodePath(path) : `${encodePath(path)}/boot`
      // Another action of the same cell keeps this entry's args.
      const query = toQuery({
        ...(full.startsWith(`${encodePath(folder)}/`) && route),
        ...extra,
        ...(token !== undefined && { boot: token }),
      })
      return `${url}/cell/${full}${query && `?${query}`}`
    },
    asset_url: (path) => `${url}/assets/${encodePath(asText(path, 'asset_url'))}`,
  }
}
