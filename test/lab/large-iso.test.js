// A file of more than 4 GiB, which ISO 9660 and UDF both store in several extents. The images are sparse.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import t from 'tap'
import { MIB, noise, writeAt } from '../support/images.js'
import { settle } from '../support/isos.js'
import { needs } from '../support/lab.js'
import { serve } from '../support/site.js'

const WRITERS = {
  'ISO 9660': 'xorriso -as mkisofs -iso-level 3 -R',
  UDF: 'genisoimage -udf -allow-limited-size',
}

for (const [format, writer] of Object.entries(WRITERS)) {
  t.test(format, needs('xorriso', 'genisoimage'), async (t) => {
    const site = await serve(t, { 'media/.keep': '', 'tree/large': '', 'tree/later': 'after it' })
    const [start, tail] = [2 ** 32 - 3 * MIB, noise(6 * MIB)]
    writeAt(join(site.dir, 'tree/large'), start, tail)
    const line = `${writer} -quiet tree | dd of=media/x.iso bs=1M iflag=fullblock conv=sparse`
    execFileSync('sh', ['-c', line], { cwd: site.dir, stdio: 'pipe' })
    settle(join(site.dir, 'media/x.iso'))
    const { bytes, headers } = await site.get('/media/x/large', { headers: { range: `bytes=${start}-` } })
    t.equal(headers['content-range'].split('/')[1], String(start + tail.length))
    t.ok(bytes.equals(tail))
    t.equal((await site.get('/media/x/later')).text, 'after it')
  })
}
