// The thread that converts one image.
import { constants, setPriority } from 'node:os'
import { parentPort, workerData } from 'node:worker_threads'
import { messageOf } from '../../base/errors.js'
import { convert } from './convert.js'
import { ImageFault } from './disk.js'
import type { Conversion, ConversionMessage } from './in-background.js'

const { source, output } = workerData as Conversion
const post = (message: ConversionMessage): void => parentPort?.postMessage(message)

try {
  // On Linux this lowers the calling thread alone, so that DHCP goes first on a busy host.
  if (process.platform === 'linux') setPriority(constants.priority.PRIORITY_LOW)
} catch {
  // A sandbox may forbid it.
}
try {
  post({ manifest: await convert(source, output, (done, total) => post({ done, total })) })
} catch (error) {
  post({ fault: error instanceof ImageFault ? error.message : `cannot be converted: ${messageOf(error)}.` })
}
