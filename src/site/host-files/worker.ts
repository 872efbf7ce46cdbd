// The thread that reads one large file of hosts, and then ends.
import { parentPort, workerData } from 'node:worker_threads'
import { readHostFile, type HostFileName } from './read.js'

const { config, name } = workerData as { config: string; name: HostFileName }
const read = readHostFile(config, name)
const { records, logins, keys, addresses } = read.table
const arrays = [
  ...[records, logins, keys.entries, addresses.entries].flatMap(({ bytes, items }) => [bytes, items]),
  keys.slots,
  addresses.slots,
]
parentPort?.postMessage(
  read,
  arrays.map(({ buffer }) => buffer as ArrayBuffer),
)
