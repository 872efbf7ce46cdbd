// Apart from differences.ts, because the package's public types reach this one and must not name Nunjucks' private modules.

export interface Difference {
  readonly line: number
  readonly message: string
  /** It holds only if nothing gives this parameter. */
  readonly unlessGiven?: string
}
