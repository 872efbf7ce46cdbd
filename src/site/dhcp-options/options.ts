import * as z from 'zod'
import { messageOf } from '../../base/errors.js'
import { didYouMean } from '../../base/suggest.js'
import { ANY } from '../../net/ipv4.js'
import { params } from '../fields.js'
import { OptionCatalogue } from './catalogue.js'
import { optionValue, type OptionValue } from './values.js'

/** By option number. Null keeps Zygote from sending an option that it otherwise would. */
export type DhcpOptions = ReadonlyMap<number, OptionValue | null>

/** The protocol itself depends on these. */
const MANAGED: Readonly<Record<number, string>> = {
  50: '',
  51: ' Set "lease" on the network.',
  52: '',
  53: '',
  54: '',
  55: '',
  57: '',
  61: '',
  82: '',
}

export const dhcpOptions: z.ZodType<DhcpOptions> = (() => {
  const catalogue = new OptionCatalogue()
  return params.prefault({}).transform((input, context) => {
    const options = new Map<number, OptionValue | null>()
    for (const [key, value] of Object.entries(input)) {
      try {
        const code = catalogue.codeOf(key)
        if (code === undefined) {
          throw new Error(
            `is not a DHCP option's name or a number from 1 to 254.${didYouMean(key, catalogue.names)}`,
          )
        }
        if (code in MANAGED) throw new Error(`is set by Zygote itself.${MANAGED[code] ?? ''}`)
        if (options.has(code)) throw new Error(`is option ${code}, which is given twice.`)
        const encode = value === null ? null : optionValue(value, catalogue.typeOf(code))
        // A trial run, so that a value that is too long is reported now and not when a machine boots.
        encode?.({ address: ANY, url: 'http://255.255.255.255:65535' })
        options.set(code, encode)
      } catch (error) {
        context.addIssue({ code: 'custom', path: [key], message: messageOf(error) })
      }
    }
    return options
  })
})()
