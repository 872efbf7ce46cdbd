import { ZygoteError } from '../base/errors.js'
import { SharedName } from './client.js'
import type { ClientOptions } from './options.js'
import { print, printError } from './output.js'

/** Enough to get through a rack quickly, without its power supplies all starting in the same instant. */
const AT_ONCE = 8

/** Machines may be named with commas or spaces between them. */
export function splitNames(words: readonly string[]): string[] {
  return [...new Set(words.flatMap((word) => word.split(',').flatMap((name) => name.trim() || [])))]
}

/** Runs `act` for every machine, printing each failure and going on. Returns the results of the rest, in order. */
export async function eachMachine<T>(
  names: readonly string[],
  act: (name: string) => Promise<T>,
): Promise<T[]> {
  const results = new Map<string, T>()
  const waiting = names.values()
  const work = async (): Promise<void> => {
    for (const name of waiting) {
      try {
        results.set(name, await act(name))
      } catch (error) {
        // With no server, every one of them would fail in the same words.
        if (!(error instanceof ZygoteError) || error.refusal === 'unavailable') throw error
        printError(error.message)
      }
    }
  }
  await Promise.all(Array.from({ length: AT_ONCE }, work))
  return names.flatMap((name) => results.get(name) ?? [])
}

/** Shows the machine that a name means, or each in turn if it means several. That still fails, as scripts expect. */
export async function showEach(
  name: string,
  { json }: ClientOptions,
  show: (name: string) => Promise<void>,
): Promise<void> {
  try {
    await show(name)
  } catch (error) {
    if (!(error instanceof SharedName) || json) throw error
    for (const id of error.ids) {
      await show(id)
      print('')
    }
    throw error
  }
}
