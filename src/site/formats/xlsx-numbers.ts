import { DAY } from '../../base/time.js'

/** The formats that a workbook names by number alone, as far as they matter here (ECMA-376 part 1, 18.8.30). */
export function builtInFormat(id: number): string {
  if (id === 2) return '0.00'
  if ((id >= 18 && id <= 21) || (id >= 45 && id <= 47)) return 'h:mm'
  return (id >= 14 && id <= 22) || (id >= 27 && id <= 36) || (id >= 50 && id <= 58) ? 'yyyy' : 'General'
}

/** A spreadsheet keeps 15 digits, and makes zeros of the rest. */
const EXACT_BELOW = 1e15

/** A number as text: with the zeros that its format shows, and a date as in ISO 8601. */
export function numberText(stored: string, format: string, from1904: boolean): string {
  const value = Number(stored)
  if (!Number.isFinite(value)) return stored
  if (Math.abs(value) >= EXACT_BELOW) return value.toExponential().toUpperCase()
  const [code = ''] = format.replace(/\[[^\]]*\]/g, '').split(';')
  const pieces = code.match(/"[^"]*"|\\.|./g) ?? []
  const symbols = pieces.filter((piece) => piece.length === 1).join('')

  if (/[ydhms]/i.test(symbols)) {
    const epoch = from1904 ? Date.UTC(1904, 0, 1) : Date.UTC(1899, 11, 30)
    const date = new Date(epoch + Math.round((value * DAY) / 1000) * 1000)
    if (Number.isNaN(date.getTime())) return stored
    const [day = '', time = ''] = date.toISOString().split(/[T.]/)
    if (value < 1) return time
    return Number.isInteger(value) ? day : `${day} ${time}`
  }
  const decimals = /^0\.(0{1,15})$/.exec(code)?.[1]?.length
  if (decimals !== undefined && Number(value.toFixed(decimals)) === value) return value.toFixed(decimals)
  // Such as 0000000, 00\:00\:00 or "SN"0000.
  if (Number.isInteger(value) && value >= 0 && /^[-: ]*0[-0: ]*$/.test(symbols)) {
    const places = symbols.replace(/[^0]/g, '').length
    const digits = String(value).padStart(places, '0')
    let [from, to] = [0, digits.length - places]
    const shown = pieces.map((piece) => {
      if (piece !== '0') return piece.replace(/^\\|"/g, '')
      const own = digits.slice(from, ++to)
      from = to
      return own
    })
    return shown.join('')
  }
  return String(Number(value.toPrecision(15)))
}
