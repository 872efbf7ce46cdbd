import { statSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { ZygoteError } from '../base/errors.js'

export interface SiteLocation {
  /** The site's folder. By default the one that holds `cells`, or else the current one. */
  readonly dir?: string | undefined
  /** The templates' folder. By default `cells` in the site. */
  readonly cells?: string | undefined
  /** Where Zygote writes. By default `state` in the site. */
  readonly state?: string | undefined
}

export type SitePaths = Readonly<Record<'dir' | 'cells' | 'config' | 'assets' | 'state', string>>

export function sitePaths(location: SiteLocation): SitePaths {
  const dir = resolve(location.dir ?? dirname(resolve(location.cells ?? 'cells')))
  if (!statSync(dir, { throwIfNoEntry: false })?.isDirectory()) {
    throw new ZygoteError(
      `There is no folder ${dir}, so check --dir or create a site there with \`zygote init ${dir}\`.`,
      'invalid',
    )
  }
  return {
    dir,
    cells: resolve(location.cells ?? join(dir, 'cells')),
    config: join(dir, 'config'),
    assets: join(dir, 'assets'),
    state: resolve(location.state ?? process.env.ZYGOTE_STATE ?? join(dir, 'state')),
  }
}
