import { ZygoteError } from './errors.js'

/** A credential from a site's files, given there or named as an environment variable. */
export type Secret = { readonly text: string } | { readonly env: string }

/** `user` says who needs it, for the error. */
export function reveal(secret: Secret, user: string): string {
  if ('text' in secret) return secret.text
  const value = process.env[secret.env]
  if (value !== undefined) return value.trim()
  throw new ZygoteError(`${user} needs the environment variable ${secret.env}, which is not set for Zygote.`)
}
