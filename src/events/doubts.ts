import type { Doubt } from '../store/records.js'

export interface WaitingJob extends Doubt {
  readonly job: number
  readonly cell: string
  /** The name that it was queued under, and the machine that it belongs to, if that is known. */
  readonly name: string
  readonly owner?: string | undefined
  /** The machines that all fit its host. */
  readonly among?: readonly string[] | undefined
}

/** Why a job waits, and the command that settles it. Commands name machines by id, which cannot come to mean another. */
export function doubtSentences(waiting: WaitingJob): string[] {
  const { job, cell, name, owner, why, machine, mac: port, among = [] } = waiting
  const mac = port ?? machine
  const assign = `\`zygote queue assign ${machine} ${job}\``
  const merge = `\`zygote machines merge ${owner ?? name} ${machine}\``
  const orAssign = `To give it only this job, run ${assign}.`
  const another = 'It must wait for another machine'
  const reasons: Record<Doubt['why'], string> = {
    'look-alike': `${another}, with the same serial or UUID, and runs when that one boots. Only if a board or adapter was replaced, run ${merge}.`,
    adapter: `${another}, which had this MAC before, and runs when that one boots. Only if its board was replaced, run ${merge}. ${orAssign}`,
    renamed: `${another}, which had that name before, and runs when that one boots. Only if one replaces the other, run ${merge}. ${orAssign}`,
    unlisted: `Only some of its MACs, serial and UUID are those that this name meant. If it is that machine, correct its host's row and run ${merge}.`,
    port: `That is not a MAC that this name meant, and may be a clone's. If it is another port, run ${assign}.`,
    unconfirmed: `It did not give the serial, UUID or tag that this name meant. If it is that machine, run ${assign}.`,
    'two-hosts': `It fits two listed hosts. If it is this one, run ${assign}.`,
    several: `Several machines fit that host: ${among.join(', ')}. \`zygote explain ${name}\` shows each. If they are one, run \`zygote machines merge ${among.find((id) => id !== machine) ?? name} ${machine}\`. Otherwise choose one by its id, as in ${assign}.`,
  }
  return [`Job ${job} (${cell}) was queued for ${name}, and is not handed out to ${mac}.`, reasons[why]]
}

export function doubtSentence(waiting: WaitingJob): string {
  return doubtSentences(waiting).join(' ')
}
