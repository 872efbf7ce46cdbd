import { ZygoteError } from '../base/errors.js'
import { plural } from '../base/text.js'

export interface Place {
  /** Relative to the site. */
  readonly file: string
  readonly line: number
}

/** A mistake in a site's files. An `error` keeps the configuration from being used; a `warning` does not. */
export interface Problem extends Place {
  readonly severity: 'error' | 'warning'
  readonly message: string
  /** It may be just what its author meant, so `zygote check` passes all the same. */
  readonly advisory?: true
}

export function formatPlace({ file, line }: Place): string {
  return `${file}:${line}`
}

export function formatProblem(problem: Problem): string {
  return `${formatPlace(problem)}: ${problem.message}`
}

/** What a template needed and did not get: a value, an argument that it gave a filter, or another template. */
export interface Missing {
  readonly kind: 'value' | 'argument' | 'template'
  /** As the template wrote it, if that is known. */
  readonly expression?: string
}

/** One mistake, thrown: in a template, in a site's JavaScript, or in a file's encoding. */
export class SourceError extends ZygoteError {
  constructor(
    readonly place: Place,
    readonly detail: string,
    readonly missing?: Missing,
  ) {
    super(`${formatPlace(place)}: ${detail}`)
  }
}

/** Gathers every mistake, so that one run reports them all. */
export class Problems {
  readonly all: Problem[] = []
  private readonly counts = { error: 0, warning: 0 }

  /** Beyond `most` errors, or warnings, one more says that the list ends there. */
  constructor(private readonly most: number = Infinity) {}

  error(place: Place, message: string): void {
    this.add(place, 'error', message)
  }

  warn(place: Place, message: string): void {
    this.add(place, 'warning', message)
  }

  advise(place: Place, message: string): void {
    this.add(place, 'warning', message, { advisory: true })
  }

  get errors(): Problem[] {
    return this.all.filter(({ severity }) => severity === 'error')
  }

  /** Throws the first error, and says where to see the rest. */
  throwFirst(): void {
    const [first, ...others] = this.errors
    if (!first) return
    const more = others.length > 0 ? ` \`zygote check\` lists ${plural(others.length, 'more error')}.` : ''
    throw new ZygoteError(`${formatProblem(first)}${more}`, 'invalid')
  }

  private add(
    { file, line }: Place,
    severity: Problem['severity'],
    message: string,
    more: Pick<Problem, 'advisory'> = {},
  ): void {
    const before = this.counts[severity]++
    if (before < this.most) this.all.push({ file, line, severity, message, ...more })
    else if (before === this.most)
      this.all.push({
        file,
        line,
        severity,
        message: `There are more ${severity}s from here on, which are not listed.`,
      })
  }
}
