import t from 'tap'
import { parseQueueFile } from '../../dist/site/queue-file.js'
import { workbook } from '../support/workbook.js'

function read(content, file = 'jobs.csv') {
  const { requests, warnings } = parseQueueFile(Buffer.from(content), file)
  return { jobs: requests.map(({ machine, cell, params }) => [machine, cell, params]), warnings }
}

t.test('one column names the machine, and the others are parameters', async (t) => {
  for (const first of ['machine', 'Serial Number', 'name'])
    t.strictSame(read(`hostname,${first},cell\nweb,S1,install`), {
      jobs: [['S1', 'install', { hostname: 'web' }]],
      warnings: [],
    })
  t.strictSame(read('hostname,cell\nweb,install').jobs, [['web', 'install', {}]])
  t.strictSame(read('MAC (iLO),host,cell\nM,web,install').jobs, [['web', 'install', { mac_ilo: 'M' }]])
  t.strictSame(read('NIC1 MAC,cell\nM,install').jobs, [['M', 'install', { nic1_mac: 'M' }]])
  t.throws(
    () => read('mac,serial,cell\nM,S1,install'),
    /jobs.csv:1: Columns "mac" and "serial" both mean machine/,
  )
  t.throws(() => read('serial,cell\nN/A,install'), /jobs.csv:2: "N\/A" is a placeholder/)
})

t.test('a near miss is a parameter, with a warning', async (t) => {
  t.strictSame(read('machine,cell,untill\nA,burnin,done'), {
    jobs: [['A', 'burnin', { untill: 'done' }]],
    warnings: ['jobs.csv:1: Column "untill" is passed to templates as it is. Did you mean "until"?'],
  })
  t.strictSame(read('- machine: A\n  cell: burnin\n  attempt: 2', 'jobs.yml').warnings, [
    'jobs.yml:3: "attempt" is passed to templates as it is. Did you mean "attempts"?',
  ])
  t.throws(() => read('machin,cell\nA,burnin'), /Did you mean "machine"/)
})

t.test('a workbook is read, also from standard input', async (t) => {
  const rows = [
    ['Serial', 'Cell', 'Hours'],
    ['0012', 'burnin', 4],
  ]
  for (const file of ['jobs.xlsx', 'stdin'])
    t.strictSame(read(workbook({ a: rows }), file).jobs, [['0012', 'burnin', { hours: '4' }]])
  t.throws(() => read(workbook({ a: rows })), /an Excel workbook.*Rename it to jobs.xlsx/)
  const filtered = '<row hidden="1"><c><v>7</v></c><c t="str"><v>wipe</v></c></row>'
  t.throws(() => read(workbook({ a: [...rows, filtered] }), 'jobs.xlsx'), /jobs.xlsx:3: This row is hidden/)
})
