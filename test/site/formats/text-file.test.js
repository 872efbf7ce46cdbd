import t from 'tap'
import { decodeText } from '../../../dist/site/formats/text-file.js'

t.test('each line end becomes one line feed, wherever it falls in a long file', async (t) => {
  for (let length = 65_530; length <= 65_537; length++) {
    const text = decodeText(Buffer.from(`${'a'.repeat(length)}\r\r\nb\r\rc\r\n`))
    t.equal(text.slice(length), '\nb\n\nc\n')
  }
})
