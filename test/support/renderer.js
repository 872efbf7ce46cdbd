// A site that renders the templates of a test.
import { serve, writeFiles } from './site.js'

export const ONE = { mac: '52:54:00:00:00:01', serial: 'SN1' }

export async function renderer(t, files = {}) {
  const site = await serve(t, files)
  let count = 0
  const render = (source, query = '') => {
    writeFiles(site.dir, { [`cells/c/t${++count}.njk`]: source })
    return site.get(`/cell/c/t${count}?${query}`)
  }
  return { ...site, render }
}
