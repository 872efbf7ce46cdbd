import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

/** Where this package is installed. */
export const PACKAGE_ROOT: string = fileURLToPath(new URL('../..', import.meta.url))

export function packageVersion(): string {
  return (JSON.parse(readFileSync(`${PACKAGE_ROOT}package.json`, 'utf8')) as { version: string }).version
}
