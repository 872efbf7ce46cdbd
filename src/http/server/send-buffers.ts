type Pair = readonly [Buffer, Buffer]

/** Large reads are what makes a file go fast, but only so many downloads get them, so that stalled clients cannot use up the memory. */
const LARGE = { bytes: 512 * 1024, pairs: 32, kept: 4 }
const SMALL_BYTES = 16 * 1024

/** The two buffers that a download is read into by turns. Memory does not depend on the size of the file. */
export class SendBuffers {
  private readonly idle: Pair[] = []
  private lent = 0

  async lend<T>(total: number, use: (pair: Pair) => Promise<T>): Promise<T> {
    if (total <= 4 * SMALL_BYTES || this.lent >= LARGE.pairs)
      return use(allocate(Math.min(total, SMALL_BYTES)))
    const pair = this.idle.pop() ?? allocate(LARGE.bytes)
    this.lent++
    try {
      const result = await use(pair)
      if (this.idle.length < LARGE.kept) this.idle.push(pair)
      return result
    } finally {
      this.lent--
    }
  }
}

function allocate(bytes: number): Pair {
  return [Buffer.allocUnsafeSlow(bytes), Buffer.allocUnsafeSlow(bytes)]
}
