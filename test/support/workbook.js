// Excel workbooks, made from the XML that matters to a test.
import AdmZip from 'adm-zip'

const RELATIONS = 'http://schemas.openxmlformats.org/officeDocument/2006/relationships'

export function zip(parts) {
  const archive = new AdmZip()
  for (const [name, content] of Object.entries(parts)) archive.addFile(name, Buffer.from(content))
  return archive.toBuffer()
}

const relations = (list) =>
  `<Relationships>${list.map(([type, target], n) => `<Relationship Id="r${n}" Type="${RELATIONS}/${type}" Target="${target}"/>`).join('')}</Relationships>`

/**
 * `sheets` maps names to rows. A name that starts with `~` is hidden. A cell or a row that starts with `<` is XML,
 * and other text is a shared string. Style n has the nth of `formats`, counted from 1.
 */
export function workbook(sheets, { formats = [], parts = {} } = {}) {
  const strings = []
  const cell = (value) =>
    typeof value === 'number'
      ? `<c><v>${value}</v></c>`
      : value.startsWith('<')
        ? value
        : `<c t="s"><v>${strings.push(`<si><t>${value}</t></si>`) - 1}</v></c>`
  const row = (cells) => (typeof cells === 'string' ? cells : `<row>${cells.map(cell).join('')}</row>`)
  const names = Object.keys(sheets)
  const tabs = names.map(
    (name, n) => `<sheet name="${name}" r:id="r${n}"${name[0] === '~' ? ' state="hidden"' : ''}/>`,
  )
  const codes = formats.map((code, n) => `<numFmt numFmtId="${164 + n}" formatCode='${code}'/>`)
  const styles = formats.map((_, n) => `<xf numFmtId="${164 + n}"/>`)
  return zip({
    '_rels/.rels': relations([['officeDocument', 'xl/workbook.xml']]),
    'xl/workbook.xml': `<workbook xmlns:r="${RELATIONS}"><sheets>${tabs.join('')}</sheets></workbook>`,
    'xl/_rels/workbook.xml.rels': relations([
      ...names.map((_, n) => ['worksheet', `sheet${n}.xml`]),
      ['sharedStrings', '/xl/strings.xml'],
      ['styles', 'styles.xml'],
    ]),
    ...Object.fromEntries(
      names.map((name, n) => [
        `xl/sheet${n}.xml`,
        `<worksheet><sheetData>${sheets[name].map(row).join('')}</sheetData></worksheet>`,
      ]),
    ),
    'xl/strings.xml': `<sst>${strings.join('')}</sst>`,
    'xl/styles.xml': `<styleSheet><numFmts>${codes.join('')}</numFmts><cellXfs><xf/>${styles.join('')}</cellXfs></styleSheet>`,
    ...parts,
  })
}
