import { outputOf } from '../base/command.js'
import { codeOf, ZygoteError } from '../base/errors.js'
import { deviceText } from '../base/text.js'
import { MINUTE } from '../base/time.js'
import type { Bmc } from '../site/bmc.js'
import {
  ALREADY,
  loginOf,
  type Controller,
  type Netboot,
  type PowerAction,
  type PowerOutcome,
  type PowerState,
} from './controller.js'

const INSTALL_IPMITOOL = 'Install the package ipmitool on the computer that Zygote runs on'

// Chassis commands, from chapter 28 of IPMI 2.0. They are sent raw, because ipmitool's answers to
// them are sentences, and some of its versions drop the UEFI flag of `chassis bootdev`.
const CHASSIS = 0
const [GET_STATUS, CONTROL, SET_BOOT_OPTIONS] = [1, 2, 8]
const CONTROLS = { off: 0, on: 1, cycle: 2 } as const
const HARD_RESET = 3
/** Or the BMC forgets the boot device if the restart takes a minute. */
const KEEP_BOOT_FLAGS = [3, 0x08]
const [BOOT_FLAGS, VALID, UEFI, PXE] = [5, 0x80, 0x20, 0x04]
const LONGEST_PASSWORD = 20

/** A BMC that speaks IPMI 2.0, through ipmitool. */
export class IpmiChassis implements Controller {
  constructor(
    private readonly bmc: Bmc,
    private readonly signal: AbortSignal,
  ) {}

  async state(): Promise<PowerState> {
    const [status] = await this.send([GET_STATUS]).catch((error: unknown) => {
      // IPMI gives a wrong login the same answer as a wrong address.
      throw error instanceof Refused
        ? new ZygoteError(
            `it gave no answer, or refused the login (${error.message}). Check bmc.username and bmc.password, and that IPMI over LAN is on`,
          )
        : error
    })
    if (status === undefined) throw new ZygoteError('it did not say whether the power is on')
    return status & 1 ? 'on' : 'off'
  }

  async power(action: PowerAction, netboot: Netboot | undefined): Promise<PowerOutcome> {
    const state = await this.state()
    if (action === state) return ALREADY[action]
    const direct = action === 'cycle' && state === 'off' ? 'on' : action
    const mode = netboot && action !== 'off' ? (netboot.configured ?? netboot.seen ?? 'uefi') : undefined
    if (mode) {
      // Not every BMC has this parameter.
      await this.send([SET_BOOT_OPTIONS, ...KEEP_BOOT_FLAGS]).catch(() => undefined)
      const flags = [VALID | (mode === 'uefi' ? UEFI : 0), PXE, 0, 0, 0]
      await this.send([SET_BOOT_OPTIONS, BOOT_FLAGS, ...flags]).catch(refusing('the one-time network boot'))
    }
    await this.send([CONTROL, CONTROLS[direct]])
      // The power cycle is optional in IPMI.
      .catch((error: unknown) => {
        if (direct === 'cycle' && error instanceof Refused) return this.send([CONTROL, HARD_RESET])
        throw error
      })
      .catch(refusing(`the power ${direct}`))
    return { type: 'ipmi', action: direct, netboot: mode !== undefined, mode }
  }

  private async send(request: readonly number[]): Promise<number[]> {
    const { bmc, signal } = this
    const { protocol, hostname, port } = new URL(bmc.url)
    const { username, password } = loginOf(bmc)
    if (Buffer.byteLength(password) > LONGEST_PASSWORD)
      throw new ZygoteError(`its password is longer than the ${LONGEST_PASSWORD} bytes that IPMI allows`)
    const args = [
      ...['-I', 'lanplus', '-H', hostname.replace(/^\[|\]$/g, ''), '-U', username, '-N', '1', '-R', '2'],
      ...(protocol === 'ipmi:' && port ? ['-p', port] : []),
      ...(bmc.cipher_suite ? ['-C', String(bmc.cipher_suite)] : []),
      ...(bmc.privilege ? ['-L', bmc.privilege.toUpperCase()] : []),
      // Any user of this host can read a command line, so the password goes in the environment.
      ...['-E', 'raw', ...[CHASSIS, ...request].map(String)],
    ]
    const env = { IPMITOOL_PASSWORD: password, IPMI_PASSWORD: password }
    try {
      const answer = await outputOf('ipmitool', args, MINUTE, { env, signal })
      return (answer.match(/\b[0-9a-f]{2}\b/g) ?? []).map((byte) => parseInt(byte, 16))
    } catch (error) {
      if (codeOf(error) === 'ENOENT') throw new ZygoteError(`IPMI needs ipmitool. ${INSTALL_IPMITOOL}`)
      const { stderr, killed } = error as { stderr?: string; killed?: boolean }
      if (killed) throw new ZygoteError('it did not answer in a minute', 'timeout')
      throw new Refused(deviceText(stderr?.trim().split('\n').at(-1)) ?? 'ipmitool failed')
    }
  }
}

/** Holds ipmitool's own words. */
class Refused extends Error {}

function refusing(what: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof Refused ? new ZygoteError(`it refused ${what} (${error.message})`) : error
  }
}
