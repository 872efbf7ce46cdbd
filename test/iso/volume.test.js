import { execFileSync } from 'node:child_process'
import {
  closeSync,
  fstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
  writeSync,
} from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ZygoteError } from '../../dist/base/errors.js'
import { Source } from '../../dist/iso/source.js'
import { reading, Volume } from '../../dist/iso/volume.js'
import { noise } from '../support/images.js'
import { ISO_TOOLS, makeIso, randomOf } from '../support/isos.js'
import { makeSite } from '../support/site.js'

process.env.LC_ALL = 'C.UTF-8'

function withVolume(path, use) {
  const fd = openSync(path, 'r')
  const source = () => new Source(fd, fstatSync(fd).size)
  try {
    return reading('x.iso', () => use(new Volume(source()), source()))
  } finally {
    closeSync(fd)
  }
}

/** Every file's bytes by its path. */
function filesOf(volume, source, folder = '', depth = 14) {
  return volume.names(source, folder).flatMap((name) => {
    const item = volume.find(source, folder + name)
    if (item?.kind === 'file') return [[folder + name, source.contents(item.extents, 1e5).toString('base64')]]
    return item && depth > 0 ? filesOf(volume, source, `${folder}${name}/`, depth - 1) : []
  })
}

const onDisk = (root) =>
  readdirSync(root, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath ?? entry.path, entry.name))
    .map((path) => [path.slice(root.length + 1), readFileSync(path, 'base64')])

function randomTree(t, seed, { longest, deepest, count = 150 }) {
  const random = randomOf(seed)
  const letters = [...'abcXYZ019 ._-+é日']
  const name = (n) =>
    `${n}${Array.from({ length: random(longest) }, () => letters[random(random(9) ? 13 : 15)]).join('')}e`
  const root = makeSite(t)
  const folders = [[]]
  for (let n = 0; n < count; n++) {
    const parent = folders[random(2) ? folders.length - 1 : random(3) ? 0 : random(folders.length)]
    const path = [...parent, name(n)]
    if (random(6) === 0 && path.length < deepest) {
      path[path.length - 1] = `${n}${path.at(-1).slice(-20)}`
      mkdirSync(join(root, ...path))
      folders.push(path)
    } else writeFileSync(join(root, ...path), noise([0, 1, 2047, 2048, 2049, random(9000)][random(6)], n))
  }
  return root
}

const FORMATS = [
  ['Rock Ridge', ['-R', '-J', '-rr_reloc_dir', 'moved'], { longest: 180, deepest: 12 }],
  ['Joliet', ['--norock', '-J', '-joliet-long'], { longest: 60, deepest: 6 }],
  ['ISO 9660', ['--norock'], { longest: 4, deepest: 6 }],
]

for (const [format, options, limits] of FORMATS) {
  t.test(`${format}: generated trees read as xorriso extracts them`, ISO_TOOLS, async (t) => {
    for (const seed of [1, 2, 3]) {
      const iso = makeIso(t, randomTree(t, seed, limits), { options })
      const out = makeSite(t)
      execFileSync('xorriso', ['-osirrox', 'on', '-indev', iso, '-extract', '/', out], { stdio: 'pipe' })
      execFileSync('chmod', ['-R', 'u+w', out])
      const [said, files] = withVolume(iso, (volume, source) => [volume.format, filesOf(volume, source)])
      t.ok(files.length > 100)
      t.strictSame([said, files.sort()], [format, onDisk(out).sort()])
    }
  })
}

t.test('UDF: generated trees read as they were written', ISO_TOOLS, async (t) => {
  for (const seed of [1, 2, 3]) {
    const tree = randomTree(t, seed, { longest: 55, deepest: 6 })
    const iso = makeIso(t, tree, { options: ['-udf', '-input-charset', 'utf-8', '-V', 'A label'] })
    t.strictSame(
      withVolume(iso, (volume, source) => [volume.format, volume.label, filesOf(volume, source).sort()]),
      ['UDF', 'A label', onDisk(tree).sort()],
    )
  }
})

t.test(
  'links are followed inside the image only, and case matters only where it must',
  ISO_TOOLS,
  async (t) => {
    const long = 'l'.repeat(250)
    const tree = makeSite(t, {
      'dists/trixie/Release': 'r',
      a: 'lower',
      A: 'upper',
      [`${long}/${long}`]: 'far',
    })
    const links = {
      ...{
        'dists/stable': 'trixie',
        debian: '.',
        'dists/up': '../a',
        'dists/absolute': '/A',
        far: `${long}/${long}`,
      },
      ...{ loop: 'loop', out: '../../a', host: join(tree, 'a') },
    }
    for (const [name, target] of Object.entries(links)) symlinkSync(target, join(tree, name))
    const wanted = {
      ...{
        'debian/debian/dists/stable/Release': 'r',
        'DISTS//Trixie/./release': 'r',
        a: 'lower',
        A: 'upper',
      },
      ...{ 'dists/up': 'lower', 'dists/absolute': 'upper', far: 'far' },
      ...{ loop: undefined, out: undefined, host: undefined, '../a': undefined, 'a/': undefined },
    }
    withVolume(makeIso(t, tree, { options: ['-R'] }), (volume, source) => {
      for (const [path, text] of Object.entries(wanted)) {
        const file = volume.find(source, path)
        t.equal(file && source.contents(file.extents).toString(), text, path)
      }
    })
  },
)

t.test('a damaged image is read or refused in words, whatever its bytes', ISO_TOOLS, async (t) => {
  const tree = randomTree(t, 4, { longest: 50, deepest: 4, count: 12 })
  const linked = makeSite(t, { [`d/${'n'.repeat(240)}`]: 'x', 'd/e/f': 'y' })
  symlinkSync('../d/e/f', join(linked, 'd/link'))
  for (const [files, options] of [
    [linked, ['-R']],
    [tree, ['--norock', '-J']],
    [tree, ['-udf']],
  ]) {
    const path = makeIso(t, files, { options })
    const sound = readFileSync(path)
    // Damage falls beside bytes that say something, and not in the padding.
    const places = []
    for (let at = 32768; at < sound.length; at++)
      if (at % 2048 < 512 && sound[at] > 0 && sound[at] !== 32) places.push(at)
    const [random, fd, outcomes] = [randomOf(7), openSync(path, 'r+'), { read: 0, refused: 0 }]
    for (let round = 0; round < 1000; round++) {
      const hits = Array.from({ length: 1 + random(20) }, () => places[random(places.length)] - random(4))
      for (const at of hits) writeSync(fd, Buffer.from([[0, 255, random(256)][random(3)]]), 0, 1, at)
      try {
        withVolume(path, (volume, source) => filesOf(volume, source, '', 4))
        outcomes.read++
      } catch (error) {
        if (!(error instanceof ZygoteError && /^x\.iso (is|has|holds) /.test(error.message))) throw error
        outcomes.refused++
      }
      for (const at of hits) writeSync(fd, sound, at, 1, at)
    }
    closeSync(fd)
    t.ok(outcomes.read > 50 && outcomes.refused > 50, JSON.stringify(outcomes))
    for (const length of [0, 100, 32768, 34816, 40000, sound.length - 1]) {
      writeFileSync(path, sound.subarray(0, length))
      t.throws(() => withVolume(path, () => undefined), /x\.iso is (incomplete|not an ISO)/)
    }
  }
})
