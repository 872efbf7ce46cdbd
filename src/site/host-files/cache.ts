import { statSync } from 'node:fs'
import { join } from 'node:path'
import { versionOf } from '../../base/confine.js'
import { messageOf } from '../../base/errors.js'
import { readInBackground } from './in-background.js'
import { readHostFile, sheetName, type HostFile, type HostFileName, type HostFiles } from './read.js'

/** Changes whenever the file does. */
export function fileVersion(config: string, name: string): string | undefined {
  try {
    const stats = statSync(join(config, name), { throwIfNoEntry: false })
    return stats && versionOf(stats)
  } catch (error) {
    return messageOf(error)
  }
}

/** Reads the files that list hosts, and each again only when it has changed. */
export class HostFileCache {
  private readonly last = new Map<keyof HostFiles, { version: string; file: HostFile }>()

  constructor(private readonly config: string) {}

  /** For start-up, when nothing waits for an answer. */
  readNow(): HostFiles {
    const read = (role: keyof HostFiles, name: HostFileName): HostFile => {
      const version = this.version(name)
      const file = readHostFile(this.config, name)
      this.last.set(role, { version, file })
      return file
    }
    return { main: read('main', 'zygote.yml'), sheet: read('sheet', sheetName(this.config)) }
  }

  async read(signal: AbortSignal): Promise<HostFiles> {
    const read = async (role: keyof HostFiles, name: HostFileName): Promise<HostFile> => {
      const [version, last] = [this.version(name), this.last.get(role)]
      if (last?.version === version) return last.file
      const file = await readInBackground(this.config, name, signal)
      this.last.set(role, { version, file })
      return file
    }
    return { main: await read('main', 'zygote.yml'), sheet: await read('sheet', sheetName(this.config)) }
  }

  private version(name: HostFileName): string {
    return `${name} ${fileVersion(this.config, name) ?? ''}`
  }
}
