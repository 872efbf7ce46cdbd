import { doubtSentence, type WaitingJob } from '../events/doubts.js'
import { isOpen, type Doubt, type Job, type Machine } from '../store/records.js'
import { describeJob } from './job-states.js'

export function waitingJob({ id, cell, target, pin, recipient }: Job, doubt: Doubt): WaitingJob {
  return { job: id, cell, name: target, owner: pin, among: recipient?.among, ...doubt }
}

/** Why Zygote is not handing this job out, if it has met a machine that it could not tell about. */
export function whyWaiting(job: Job): string | undefined {
  return job.doubt && isOpen(job) && job.state !== 'failed'
    ? doubtSentence(waitingJob(job, job.doubt))
    : undefined
}

export function othersHoldSentence(job: Job, { id }: Machine): string {
  const pin = job.pin ?? job.target
  return `This may be ${job.target}, whose queue is held because ${describeJob(job)} failed. If it is, run \`zygote machines merge ${pin} ${id}\`, and then retry or skip that job.`
}
