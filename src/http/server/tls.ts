import { createPrivateKey, X509Certificate } from 'node:crypto'
import { readFileSync } from 'node:fs'
import type { RequestListener } from 'node:http'
import { resolve } from 'node:path'
import { messageOf, ZygoteError } from '../../base/errors.js'
import type { Site } from '../../site/site.js'
import { whyNotLocal } from '../admin/access.js'
import { isAdministrative, targetOf } from './target.js'
import { sendJson } from './respond.js'

export interface Tls {
  readonly port: number
  readonly cert: Buffer
  readonly key: Buffer
}

export function readTls({ settings, paths }: Site): Tls | undefined {
  const { tls } = settings.http
  if (!tls) return undefined
  try {
    const pair = {
      cert: readFileSync(resolve(paths.dir, tls.cert)),
      key: readFileSync(resolve(paths.dir, tls.key)),
    }
    if (!new X509Certificate(pair.cert).checkPrivateKey(createPrivateKey(pair.key)))
      throw new Error('the key is not that of the certificate')
    return { port: tls.port, ...pair }
  } catch (error) {
    throw new ZygoteError(
      `Cannot use http.tls in config/zygote.yml (${messageOf(error)}), so give a certificate and its key as PEM files.`,
    )
  }
}

/** With TLS on, the plain port takes no remote administration, so that no one gets used to sending the token in the clear. */
export function besideTls(application: RequestListener, tlsPort: () => number): RequestListener {
  return (request, response) => {
    if (!isAdministrative(targetOf(request)) || whyNotLocal(request) === undefined)
      return application(request, response)
    sendJson(response, 403, {
      error: `Remote administration is served only over TLS: use https:// and port ${tlsPort()}.`,
    })
  }
}
