import { isParams, type Params } from '../../base/params.js'
import { MINUTE } from '../../base/time.js'
import type { CellSettings, CellsFile } from '../cells-schema.js'
import { ISO_SUFFIX, isoName } from './files.js'
import { ISO_FOLDER, type Iso } from './isos.js'
import { netbootFiles } from './netboot.js'

export const UNATTENDED = 'unattended'

const SECTION = 'ISO images'

const WIMBOOT: CellSettings['files'] = {
  wimboot: {
    path: ['/usr/share/wimboot/wimboot', '/usr/lib/wimboot/wimboot'],
    hint: 'Get wimboot from https://ipxe.org/wimboot, and save it as assets/wimboot.',
  },
}

/** The ISO that a cell of cells.yml names with `delegate: media/<file>.iso`. */
export function delegatedIso({ delegate = '' }: CellSettings, isos: readonly Iso[]): Iso | undefined {
  const file = /^media\/([^/]+)$/.exec(delegate)?.[1]
  if (file === undefined || !ISO_SUFFIX.test(file)) return undefined
  const name = isoName(file)
  const served = isos.find((iso) => iso.name === name)
  if (served && [served.file, `${name}.iso`].includes(file)) return served
  const problem = served
    ? `${delegate} is not served, because media/${served.file} has the name "${name}".`
    : `There is no ${delegate}.`
  return { name, file, path: '', size: 0, version: undefined, problem }
}

/** The cell that boots an ISO, with what cells.yml says of it. */
export function bootCell(iso: Iso, written?: CellSettings): CellSettings {
  const method = iso.found?.recipe.method
  const files = method === 'wimboot' ? WIMBOOT : method === 'debian-netboot' ? netbootFiles(iso) : {}
  const family = method === undefined || method === 'sanboot' ? '' : ` (${titleOf(iso)})`
  return {
    ...{ args: {}, cached_mirrors: {}, ...written },
    delegate: ISO_FOLDER,
    files: { ...files, ...written?.files },
    menu: { class: SECTION, label: iso.name + family, submenu: {}, ...written?.menu },
  }
}

export function titleOf({ found }: Iso): string {
  return found?.recipe.title ?? found?.recipe.family ?? ''
}

/** The cell that installs from it with no questions, if it is an installer. It shares the args of `boot`. */
export function unattendedCell(iso: Iso, boot: CellSettings, file: CellsFile): CellSettings | undefined {
  const { installer, suite, label } = iso.found ?? {}
  if (installer === undefined) return undefined
  const login = isParams(file.login) ? file.login : {}
  // Ubuntu's installer copies a whole system from the image, and takes only further packages from a mirror.
  const source =
    installer === 'autoinstall' ? {} : { [installer === 'preseed' ? 'mirror' : 'repo']: `/media/${iso.name}` }
  return {
    ...boot,
    action: UNATTENDED,
    until: 'done',
    stall_after: boot.stall_after ?? 30 * MINUTE,
    private: boot.private === true || isKeptPrivate(login, file) || undefined,
    args: { ...login, ...source, ...(suite && { suite }), system: label || iso.name, ...boot.args },
    menu: {
      class: boot.menu?.class ?? SECTION,
      label: `${iso.name}, unattended (erases a disk)`,
      submenu: {},
    },
  }
}

/** Dropping in an ISO must not publish a password's hash that the site keeps in private cells. */
function isKeptPrivate({ password_hash: hash }: Params, { index }: CellsFile): boolean {
  const privateArgs = Object.values(index.cells).flatMap((cell) => [
    ...(cell.private ? [cell.args] : []),
    ...Object.values(cell.menu?.submenu ?? {})
      .filter((item) => cell.private === true || item.private)
      .map((item) => ({ ...cell.args, ...item.params, ...item.args })),
  ])
  return typeof hash === 'string' && privateArgs.some((args) => args.password_hash === hash)
}
