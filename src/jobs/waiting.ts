import { doubtSentence, type WaitingJob } from '../events/doubts.js'
import { isOpen, type Doubt, type Job } from '../store/records.js'

export function waitingJob({ id, cell, target, pin }: Job, doubt: Doubt): WaitingJob {
  return { job: id, cell, name: target, owner: pin, ...doubt }
}

/** Why Zygote is not handing this job out, if it has met a machine that it could not tell about. */
export function whyWaiting(job: Job): string | undefined {
  return job.doubt && isOpen(job) && job.state !== 'failed'
    ? doubtSentence(waitingJob(job, job.doubt))
    : undefined
}
