import { constants, copyFileSync, existsSync, mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import type { Command } from 'commander'
import { PACKAGE_ROOT } from '../base/package-info.js'
import { plural } from '../base/text.js'
import { print } from './output.js'

export function addInit(program: Command): void {
  program
    .command('init [dir]')
    .description('copy the starter site into a folder; files that are there already are kept')
    .action((dir: string = '.') => init(dir))
}

function init(dir: string): void {
  const files = ['cells', 'config']
    .flatMap((folder) =>
      readdirSync(join(PACKAGE_ROOT, folder), { recursive: true, encoding: 'utf8' }).map((name) =>
        join(folder, name),
      ),
    )
    .filter((name) => statSync(join(PACKAGE_ROOT, name)).isFile())
  const added = files.filter((name) => !existsSync(join(dir, name)))
  for (const name of added) {
    mkdirSync(dirname(join(dir, name)), { recursive: true })
    copyFileSync(join(PACKAGE_ROOT, name), join(dir, name), constants.COPYFILE_EXCL)
  }
  for (const folder of ['assets', 'media']) mkdirSync(join(dir, folder), { recursive: true })
  if (!existsSync(join(dir, '.gitignore')))
    writeFileSync(join(dir, '.gitignore'), '/state/\n/assets/\n/media/\n')

  const kept = files.length - added.length
  const where = resolve(dir) === process.cwd() ? '' : ` --dir ${dir}`
  print(`Wrote ${plural(added.length, 'file')} to ${resolve(dir)}${kept > 0 ? `, and kept ${kept} that were there` : ''}. Next:
  zygote try${where}
  sudo zygote serve${where} --interface <name>`)
}
