import { SingleBar } from 'cli-progress'
import { formatSize } from '../base/size.js'
import type { OnProgress } from '../download/download.js'

/** Shows a bar on standard error while `task` reports progress. In a log, a line every few seconds. */
export async function withProgress<T>(
  label: string,
  task: (onProgress: OnProgress) => Promise<T>,
): Promise<T> {
  const bar = new SingleBar({
    format: '{label} [{bar}] {percentage}% {amount}',
    barsize: 24,
    noTTYOutput: true,
    notTTYSchedule: 5000,
    clearOnComplete: true,
  })
  try {
    return await task((done, total) => {
      const payload = {
        label,
        amount: `${formatSize(done)}${total === undefined ? '' : ` of ${formatSize(total)}`}`,
      }
      if (bar.isActive) bar.update(done, payload)
      else bar.start(total ?? Number.MAX_SAFE_INTEGER, done, payload)
    })
  } finally {
    bar.stop()
  }
}
