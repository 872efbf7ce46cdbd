import type { Doubt } from '../store/records.js'

export interface WaitingJob extends Doubt {
  readonly job: number
  readonly cell: string
  /** The name that it was queued under, and the machine that it belongs to, if that is known. */
  readonly name: string
  readonly owner?: string | undefined
}

/** Why a job waits, and the command that settles it. Commands name machines by id, which cannot come to mean another. */
export function doubtSentences({ job, cell, name, owner, why, machine, mac: port }: WaitingJob): string[] {
  const mac = port ?? machine
  const assign = `\`zygote queue assign ${machine} ${job}\``
  const merge = `\`zygote machines merge ${owner ?? name} ${machine}\``
  const orAssign = `To give it only this job, run ${assign}.`
  const another = 'It must wait for another machine'
  const reasons: Record<Doubt['why'], string> = {
    'look-alike': `${another}, whose serial or UUID ${mac} has too. If a board or adapter was replaced, run ${merge}.`,
    adapter: `${another}, which had the MAC ${mac} before. If only its board was replaced, run ${merge}. ${orAssign}`,
    renamed: `${another}, which had that name before ${mac}. If one replaces the other, run ${merge}. ${orAssign}`,
    unlisted: `${mac} does not fit all that this name meant then. If it is that machine, run ${merge}.`,
    port: `${mac} is not a MAC that this name meant, and may be a clone's. If it is another port, run ${assign}.`,
    unconfirmed: `${mac} did not give the serial, UUID or tag that this name meant. If it is that machine, run ${assign}.`,
    'two-hosts': `${mac} fits two listed hosts. If it is this one, run ${assign}.`,
    several: `Several machines fit that host. If they are one, run \`zygote machines merge <old> <new>\`. To choose ${mac}, run ${assign}.`,
  }
  return [`Job ${job} (${cell}) was queued for ${name}, and is not handed out.`, reasons[why]]
}

export function doubtSentence(waiting: WaitingJob): string {
  return doubtSentences(waiting).join(' ')
}
