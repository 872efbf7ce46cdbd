import { spawnSync } from 'node:child_process'
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ZygoteError } from '../../base/errors.js'

/** A keyring as gpgv reads it, from a path or from a key's text. */
export function readKeyring(keyring: string): Buffer {
  const bytes = keyring.includes('-----BEGIN') ? Buffer.from(keyring) : readFileSync(keyring)
  const blocks = [
    ...bytes.toString('latin1').matchAll(/-----BEGIN PGP PUBLIC KEY BLOCK-----([^]*?)-----END/g),
  ]
  if (blocks.length === 0) return bytes
  const base64 = (block: string): string => block.match(/^\s*[A-Za-z0-9+/]+=*\s*$/gm)?.join('') ?? ''
  return Buffer.concat(blocks.map(([, block = '']) => Buffer.from(base64(block), 'base64')))
}

/** The text that a key of `keyring` has signed. With `pinned`, only a key with one of those fingerprints counts. */
export function signedText(
  url: string,
  signed: Buffer,
  { keyring, pinned }: { readonly keyring: Buffer; readonly pinned?: readonly string[] },
  work: string,
): string {
  const [keys, output] = [join(work, 'keys.gpg'), join(work, 'Release')]
  writeFileSync(keys, keyring)
  rmSync(output, { force: true })
  const args = ['--homedir', work, '--status-fd', '1', '--keyring', keys, '--output', output, '-']
  const { stdout, error, pid } = spawnSync('gpgv', args, { input: signed, encoding: 'utf8' })
  if (error && !pid)
    throw new ZygoteError("Debian's signature is checked with the program gpgv. Install that.")
  // Debian signs with several keys, and gpgv fails if it lacks one of them. So its status lines decide.
  const signers = stdout
    .split('[GNUPG:] NEWSIG')
    .filter((lines) => /^\[GNUPG:\] GOODSIG /m.test(lines))
    .flatMap((lines) => /^\[GNUPG:\] VALIDSIG .* (\w+)$/m.exec(lines)?.[1] ?? [])
  const isBad = /^\[GNUPG:\] (BADSIG|ERROR|NODATA) /m.test(stdout)
  if (isBad || !signers.some((key) => pinned?.includes(key) ?? true))
    throw new ZygoteError(
      `${url} has no good signature from ${pinned ? "Debian's archive key" : 'a trusted key'}.`,
    )
  return readFileSync(output, 'utf8')
}
