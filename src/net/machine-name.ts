import { parseMac } from './mac.js'

/** The form in which machines' names are compared: any case, and a MAC in any spelling. */
export function nameKey(name: string): string {
  return parseMac(name) ?? name.trim().toLowerCase()
}
