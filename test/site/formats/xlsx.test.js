import t from 'tap'
import { readHosts } from '../../support/hosts.js'
import { workbook, zip } from '../../support/workbook.js'

t.setTimeout(120_000)

const read = (bytes, name = 'hosts.xlsx') => readHosts(t, { [name]: bytes })
const serials = (...args) => read(workbook(...args)).hosts.flatMap(({ serial }) => serial)
const problem = (...args) => read(...args).problems.join('\n')
const table = (...cells) => [['serial'], ...cells.map((cell) => [cell])]

t.test('a cell is read as the spreadsheet shows it', async (t) => {
  const formats = ['0000000', '"SN"000', '00\\:00', '0.00', 'dd/mm/yyyy', '#,##0']
  const cells = [
    ['0012', '0012'],
    [525400123456, '525400123456'],
    ['<c s="1"><v>12345</v></c>', '0012345'],
    ['<c s="2"><v>7</v></c>', 'SN007'],
    ['<c s="3"><v>12345</v></c>', '123:45'],
    ['<c s="4"><v>22.100000000000001</v></c>', '22.10'],
    ['<c s="5"><v>45292</v></c>', '2024-01-01'],
    ['<c s="6"><v>65001</v></c>', '65001'],
    ['<c t="str"><f>"A"&amp;"B"</f><v>A&amp;B</v></c>', 'A&B'],
    ['<c t="inlineStr"><is><r><t>zo</t></r><r><t>ë_x0031_</t></r><rPh><t>x</t></rPh></is></c>', 'zoë1'],
  ]
  t.strictSame(
    serials({ a: table(...cells.map(([cell]) => cell)) }, { formats }),
    cells.map(([, text]) => text),
  )
  const sparse = [
    '<row r="3"><c r="B3" t="str"><v>serial</v></c></row>',
    '<row r="9"><c r="B9"><v>5</v></c></row>',
  ]
  t.strictSame(serials({ a: [['Delivery'], ...sparse] }), ['5'])
})

t.test('a value that is lost is refused, with its row', async (t) => {
  t.match(
    problem(workbook({ a: table('A', 1234567890123450000) })),
    /^error config\/hosts.xlsx:3: A spreadsheet has rounded/,
  )
  t.match(
    problem(workbook({ a: table('<c><f>B1</f><v/></c>') })),
    /^error \S+:2: The formula under "serial" was saved without/,
  )
  t.match(
    problem(workbook({ a: table('<c t="e"><f>B1</f><v>#REF!</v></c>') })),
    /^error \S+:2: The formula .* gave #REF!/,
  )
})

t.test('of several sheets, the one that is meant is read, or none', async (t) => {
  t.strictSame(serials({ Cover: [['Order 7']], '~Old': table('A'), Rack: table('B'), Empty: [] }), ['B'])
  t.strictSame(serials({ Retired: table('A'), Hosts: table('B') }), ['B'])
  t.match(
    problem(workbook({ One: table('A'), Two: table('B') })),
    /^error .*"One", "Two" could each be meant. Name the right one "hosts"/,
  )
  t.strictSame(read(workbook({ Empty: [] })), { hosts: [], problems: [] })
})

t.test('other workbooks are named, with the remedy', async (t) => {
  const good = workbook({ a: table('A') })
  t.match(problem(good, 'hosts.csv'), /^error .*an Excel workbook.*Rename it to hosts.xlsx/)
  t.match(problem('serial\nA'), /^error .*not an Excel workbook/)
  t.match(
    problem(Buffer.from('d0cf11e0a1b11ae1', 'hex')),
    /^error .*\(\.xls\).*Save it as hosts.xlsx or hosts.csv/,
  )
  t.match(problem(zip({ 'Index/Document.iwa': '' })), /^error .*a Numbers workbook/)
  t.match(problem(good.subarray(0, good.length - 40)), /^error .*Cannot read this workbook/)
  t.match(problem('', 'hosts.ods'), /^warning .*not read; save the workbook as hosts.xlsx/)
  const both = readHosts(t, { 'hosts.xlsx': good, 'hosts.csv': 'serial\nA\nB' })
  t.equal(both.hosts.length, 2)
  t.match(both.problems.join(), /^warning config\/hosts.xlsx:1: This file is not read/)
})

t.test('a small file cannot unpack without bound', async (t) => {
  const declaring = (size) => {
    const bytes = workbook({ a: table('A') }, { parts: { 'xl/sheet0.xml': Buffer.alloc(4_000_000, ' ') } })
    // The directory's entry has the unpacked size 22 bytes before the name.
    if (size !== undefined) bytes.writeUInt32LE(size, bytes.lastIndexOf('xl/sheet0.xml') - 22)
    return problem(bytes)
  }
  t.match(declaring(4e9), /^error .*unpacks to more than the limit of 128 MB/)
  for (const lie of [0, 100])
    t.match(declaring(lie), /^error .*Cannot read this workbook: Cannot create a Buffer larger/)
  t.match(declaring(), /^error .*overlong value/)
  const again = Array(1100).fill('<c t="s"><v>1</v></c>')
  t.match(
    problem(workbook({ a: [...table('A'.repeat(32_000)), again] })),
    /^error .*cells hold more than the limit/,
  )
})
