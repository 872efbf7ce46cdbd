/** What makers leave in SMBIOS and people type in inventories, as lower-case letters and digits. */
const TEXTS = [
  '',
  '(tobe)?(filled|set)(in)?by(the)?o[ed]m(\\d|string)?|tobefilled|(type\\d)?tbdbyo[ed]m|o[ed]m(serial|string|defined?\\d?)?',
  'default(string|serial(number)?)?|tb[acd]|tobe(determined|defined)|eval|iatpass|tulipcomputers',
  'not(specified|applicable|available|present|provided|settable|set|defined|assigned)|unspecified|undefined',
  'none(provided)?|null(string)?|na|unknown?|empty|invalid|badindex|(outofspec){1,2}',
  'no(serial|serialnumber|assettag|assetinformation|assetinfo)',
  // The field's own name, or a prompt to fill it in.
  '(enter|insert|your)?(type\\d)?(system|sys|chassis|product|(base|main|mother)?board|base|mb)?' +
    '(serial(num|numb|number|no)?|sernum|assettag(num|number)?)(here|x+|0+)?',
  'system(productname|manufacturer|version|name)|type1productconfigid',
  // Counting. The gem's own examples use 1234567, so that and anything shorter are real.
  '0?12345678(90*)?|0?1234567890(1|12|123|1234|12345|123456|1234567|12345678|1234567890?)|0123456789ab(cdef)?',
  '(asset|mb|sys|sn|vm|atn|bsn)(1234567890|9876543210)|bss(0123456789|9876543210)|bsn12345678901234567',
  '0+|f{4,}|x{3,}|n{6,}|9{6,}|1{8,}',
  // UUIDs of one repeated byte, or erased but for their start.
  '(01){16}|(58){16}|(fe){16}|[0-9a-f]{8}f{24}|12345678123456789?0abcddeefaabbcc',
]

/** UUIDs that whole series of boards have. */
const UUIDS = [
  '03000200-0400-0500-0006-000700080009',
  '00010203-0405-0607-0809-0a0b0c0d0e0f',
  '07090201-0103-0301-0807-060504030201',
  '10000000-0000-8000-0040-000000000000',
  '12345678-1234-5678-90ab-cddeefaabbcc',
  '4c4c4544-0000-2010-8020-80c04f202020', // A Dell with no service tag
  '6ab5b300-538d-1014-9fb5-b0684d007b53',
  '890e2d14-cacd-45d1-ae66-bc80e8bfeb0f',
  '8e275844-178f-44a8-aceb-a7d7e5178c63',
  'dc698397-fa54-4cf2-82c8-b1b5307a6a7f',
]

/** Firmware disagrees about the byte order of a UUID's first three fields. */
function inBothOrders(uuid: string): string[] {
  const fields = uuid.split('-')
  const swapped = fields.map((field, at) => (at < 3 ? field.match(/../g)?.reverse().join('') : field))
  return [fields.join(''), swapped.join('')]
}

const PLACEHOLDERS = new RegExp(`^(${[...TEXTS, ...UUIDS.flatMap(inBothOrders)].join('|')})$`)

/** Undefined for a serial, UUID or asset tag that identifies nothing. */
export function unlessPlaceholder(value: string | undefined): string | undefined {
  return value === undefined || PLACEHOLDERS.test(value.toLowerCase().replace(/[^\p{L}\p{N}]/gu, ''))
    ? undefined
    : value
}
