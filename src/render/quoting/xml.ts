import type { Piece } from '../client-text.js'
import { wordOnly, type Draft } from './draft.js'

const MARKUP = /<!\[CDATA\[[^]*?\]\]>|<!--[^]*?-->|<(?:"[^"]*"|'[^']*'|[^"'>])*>/g
const ENTITIES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  "'": '&#39;',
}

function escaped({ text, form }: Piece): string {
  const special = form === 'xml' ? /[<>"']|&(?!(?:amp|lt|gt|quot|#\d+);)/g : /[&<>"']/g
  return text.replace(special, (character) => ENTITIES[character] ?? '')
}

function quoteMarkup(markup: Draft): string {
  if (markup.text.startsWith('<![CDATA['))
    return `${markup.slice(0, -3).fill().replaceAll(']]>', ']]]]><![CDATA[>')}]]>`
  if (markup.text.startsWith('<!--'))
    return `<!--${markup
      .slice(4, -3)
      .fill()
      .replace(/^(?=-?>)|(?<=-)(?=-|$)/g, ' ')}-->`
  return markup.fillEach(
    /"[^"]*"|'[^']*'/g,
    (value) => value.fill(escaped),
    (piece) => wordOnly(piece, 'in an XML tag, outside quotes', /^[\w.:-]+$/),
  )
}

export function quoteXml(draft: Draft): string {
  return draft.fillEach(MARKUP, quoteMarkup, escaped)
}
