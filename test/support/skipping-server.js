// Serves a site on br0, with a clock that jumps ahead by the milliseconds on each line of standard input.
import { createInterface } from 'node:readline'
import { Server } from '../../dist/index.js'

const [dir, mode] = process.argv.slice(2)
let skipped = 0
createInterface({ input: process.stdin }).on('line', (line) => (skipped += Number(line)))
await new Server({
  dir,
  mode,
  interface: 'br0',
  address: '192.0.2.1/24',
  clock: () => Date.now() + skipped,
}).run()
process.exit()
