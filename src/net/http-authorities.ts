import { existsSync, readFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls'
import { listFolder } from '../base/confine.js'
import { MINUTE } from '../base/time.js'

/** Debian's and Alpine's, Red Hat's, SUSE's, and macOS's. */
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
]
/** In a folder, OpenSSL looks only at the names that `openssl rehash` makes. */
const HASHED = /^[0-9a-f]{8}\.\d+$/
const CERTIFICATE = /-----BEGIN (?:TRUSTED )?CERTIFICATE-----[^-]+-----END (?:TRUSTED )?CERTIFICATE-----/g

let kept: { readonly context: SecureContext; readonly until: number } | undefined

/** The authorities that curl trusts. They are read again each minute, so that a new one needs no restart. */
export function systemTrust(): SecureContext {
  if (!kept || performance.now() > kept.until) {
    const context = createSecureContext({ ca: authorities(), allowPartialTrustChain: true })
    kept = { context, until: performance.now() + MINUTE }
  }
  return kept.context
}

export function authorities(): string[] {
  const { CURL_CA_BUNDLE, SSL_CERT_FILE, SSL_CERT_DIR, NODE_EXTRA_CA_CERTS } = process.env
  const bundle = [CURL_CA_BUNDLE, SSL_CERT_FILE].find(Boolean) ?? BUNDLES.find((path) => existsSync(path))
  const folders = SSL_CERT_DIR ? SSL_CERT_DIR.split(delimiter) : ['/etc/ssl/certs']
  const system = [bundle, ...folders.flatMap(hashedIn)].flatMap(certificatesIn)
  return [
    ...new Set([...(system.length > 0 ? system : rootCertificates), ...certificatesIn(NODE_EXTRA_CA_CERTS)]),
  ]
}

function hashedIn(folder: string): string[] {
  try {
    return listFolder(folder).flatMap((name) => (HASHED.test(name) ? [join(folder, name)] : []))
  } catch {
    return []
  }
}

function certificatesIn(path: string | undefined): string[] {
  try {
    return path ? (readFileSync(path, 'latin1').match(CERTIFICATE) ?? []) : []
  } catch {
    return []
  }
}
