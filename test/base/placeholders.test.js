import t from 'tap'
import { unlessPlaceholder } from '../../dist/base/placeholders.js'

const real = (values) => values.filter((value) => unlessPlaceholder(value) !== undefined)

t.test("makers' prompts and fillers identify nothing", async (t) => {
  const texts = `N/A|#N/A|-|—|TBD|(null string)|Unknow|<BAD INDEX>|<OUT OF SPEC>|To Be Filled By O.E.M.|To Be Set By OEM
    |Default string|Enter Serial|SystemSerialNumb|Serial Number xxxxxx|Base Board Serial Number|OEM_Serial
    |Type2 - Board Serial Number|Type1 - TBD by OEM|System Product Name|No Asset Information|Asset-1234567890
    |VM-1234567890|SYS-9876543210|SN-1234567890|12345678|123456789000|12345678901234567|NNNNNNN|0000 0000`
  t.strictSame(real(texts.split('|')), [])
})

t.test('nor do the UUIDs of whole series, in either byte order', async (t) => {
  const uuids = `03000200-0400-0500-0006-000700080009 00020003-0004-0005-0006-000700080009
    4C4C4544-0000-2010-8020-80C04F202020 44454c4c-0000-1020-8020-80c04f202020
    12345678-1234-5678-90AB-CDDEEFAABBCC 78563412-3412-7856-90ab-cddeefaabbcc
    03020100-0504-0706-0809-0a0b0c0d0e0f 00010203-0405-0607-0809-0a0b0c0d0e0f
    fefefefe-fefe-fefe-fefe-fefefefefefe 1a2b3c4d-ffff-ffff-ffff-ffffffffffff`
  t.strictSame(real(uuids.split(/\s+/)), [])
})

t.test('real values are kept', async (t) => {
  const values =
    `1234567|0012345|S1|SN1|SERIAL1|NA1234|CN7016|VM-1234567891|VMware-56 4d 12|S279678X8335734|序列
    |4c4c4544-0042-3510-8052-b4c04f4e4d32|00000000-0000-0000-0000-ac1f6b123456`.split('|')
  t.strictSame(real(values), values)
})
