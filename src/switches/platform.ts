import type { Params } from '../base/params.js'
import type { SwitchPlatform } from '../base/switch-platforms.js'
import type { DhcpClient } from '../boot/firmware.js'
import type { Ipv4 } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'
import type { Image } from './image.js'

/** What a switch says of itself in one packet or request. */
export interface DeviceInfo {
  readonly serial?: string | undefined
  readonly product?: string | undefined
  readonly manufacturer?: string | undefined
  /** The MAC on its label, which is seldom that of the port that asks. */
  readonly baseMac?: Mac | undefined
  /** That of its management port, where a header gives both. */
  readonly portMac?: Mac | undefined
  readonly version?: string | undefined
  /** Something that is its serial only while it has its factory configuration. */
  readonly likelySerial?: string | undefined
  /** It wants an operating system, not a configuration. */
  readonly installing?: boolean
}

/** All that a platform's DHCP options are made from. */
export interface OfferContext {
  readonly client: DhcpClient
  readonly installing: boolean
  readonly params: Params
  readonly image: Image | undefined
  /** Our address on the link, and the base of our URLs with a literal address. */
  readonly address: Ipv4
  readonly literalUrl: string
  /** One of this switch's files, as a name for TFTP and as a URL. */
  readonly path: (file: string) => string
  readonly url: (file: string) => string
}

/** The part of a DHCP reply that sends a switch to its first file. */
export interface ZtpOptions {
  /** What it is sent to, for the history. */
  readonly target: string
  readonly options: readonly (readonly [number, Buffer | string])[]
  /** For the BOOTP `file` field. */
  readonly file?: string
}

/** All that a bootstrap is made from. */
export interface ScriptParams {
  readonly configUrl: string
  readonly image: Image | undefined
  /** The image that it has been sent already, and should now be running. */
  readonly installed?: Image | undefined
  readonly doneUrl: string
  readonly failUrl: string
  /** The token in those two. */
  readonly token: string
  /** A job waits for a report, and the configuration does not send one itself. */
  readonly mustReport: boolean
  readonly url: (file: string) => string
}

/** What a script has as constants. */
export function scriptConstants({
  configUrl,
  image,
  doneUrl,
  failUrl,
}: ScriptParams): Record<string, string | undefined> {
  return {
    CONFIG_URL: configUrl,
    IMAGE_URL: image?.url,
    IMAGE_NAME: image?.name,
    IMAGE_VERSION: image?.version,
    IMAGE_SIZE: image?.size?.toString(),
    IMAGE_SUM: image?.checksum?.hex,
    IMAGE_SUM_KIND: image?.checksum?.algorithm,
    DONE_URL: doneUrl,
    FAIL_URL: failUrl,
  }
}

/** A switch rejects an offer that lacks these. */
export interface Requirements {
  readonly leaseMs: number
  readonly router: boolean
  readonly dns: boolean
}

/** One family of switches. Everything here is pure: it reads packets and writes text. */
export interface Platform {
  readonly name: SwitchPlatform
  readonly title: string
  /** Undefined if it is not sold under one name. */
  readonly manufacturer?: string
  /** The name of the first file that it fetches. Some platforms go by the suffix. */
  readonly entry: string
  /** A second name for the first file, under which it is always the plain configuration. */
  readonly plainEntry?: string
  /** The request headers, in lower case, in which it says who it is. */
  readonly headers?: Partial<
    Record<'serial' | 'product' | 'manufacturer' | 'baseMac' | 'portMac' | 'version', string>
  >
  /** What another DHCP server can know it by: text in option 60 or 77, `at` bytes from the start. */
  readonly knownBy?: { readonly option: 60 | 77; readonly text: string; readonly at?: number }
  /** It keeps its place in a run across new leases and restarts, and fetches its first file only to start over. */
  readonly resumes?: boolean
  /** Its bootstrap checks an image against a checksum. */
  readonly verifies?: boolean
  /** DHCP tells it of its image, and nothing tells us whether it got it. */
  readonly imageByDhcp?: boolean
  readonly requires?: Requirements
  /** Set if it only installs another system. Its first file is then the image, and it takes no configuration. */
  readonly installer?: {
    /** The arg that names a newer version of the installer itself, and whether a request asks for that. */
    readonly updaterArg: string
    readonly wantsUpdater: (headers: Readonly<Record<string, unknown>>) => boolean
  }
  /** Undefined if the client is something else. */
  readonly recognise: (client: DhcpClient) => DeviceInfo | undefined
  /** Throws a ZygoteError if the platform cannot be told what the site asks for. */
  readonly dhcpOptions: (context: OfferContext) => ZtpOptions
  /** Undefined, or absent, if the configuration itself is the first file. */
  readonly bootstrap?: (scriptParams: ScriptParams) => string | undefined
  /** A first file that finds out the serial, and asks again with `?serial=`. */
  readonly identify?: (entryUrl: string) => string
  /** A script that the bootstrap has the switch fetch and run last. */
  readonly report?: { readonly file: string; readonly script: (scriptParams: ScriptParams) => string }
  /** What shows that a text is a first file for it. Absent if a configuration will do for one. */
  readonly scriptSign?: RegExp
  /** Its script cannot POST at the end, and fetches `resultFile` instead. */
  readonly reportsByFetching?: boolean
  /** Adds what the platform needs to a bootstrap, be it ours or the site's. */
  readonly seal?: (bootstrap: string) => string
  /** Adds what the platform needs to a configuration. */
  readonly frame?: (config: string) => string
  /** Why the switch will reject a configuration, if that can be seen from here. */
  readonly validate?: (config: string) => string | undefined
}

/** The name under which a bootstrap fetches the configuration. */
export const CONFIG_FILE = 'config'

/** To fetch this is to report. The token keeps it from ending any other job than its own. */
export function resultFile(token: string, outcome: 'done' | 'failed'): string {
  return `result/${token}/${outcome}`
}

/** Any name below this leads to the image, and tells us that it is being installed. */
export const IMAGE_FOLDER = 'image/'
