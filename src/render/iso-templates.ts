import { join } from 'node:path'
import { fileWithin, type FoundFile } from '../base/confine.js'
import { PACKAGE_ROOT } from '../base/package-info.js'
import { ISO_FOLDER } from '../site/isos/isos.js'

const PREFIX = `${ISO_FOLDER}/`

/** The starter's installers, as this release has them. A site's copies may be older, edited or gone. */
const BORROWED = /^(_shared|debian|ubuntu|kickstart)\//

export function isIsoTemplate(name: string): boolean {
  return name.startsWith(PREFIX)
}

/** What an ISO's template means by a name: never the site's file. */
export function asIsoTemplate(name: string): string {
  return isIsoTemplate(name) ? name : PREFIX + name
}

export function isoTemplateFile(name: string): FoundFile | undefined {
  const own = name.slice(PREFIX.length)
  return fileWithin(join(PACKAGE_ROOT, BORROWED.test(own) ? 'cells' : 'iso/templates'), own)
}
