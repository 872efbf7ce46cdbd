import type { Params } from '../../base/params.js'

/**
 * A hook that sees every boot's parameters before the menu is made, and may change them. Setting
 * `selected_cell` boots that cell.
 */
export class Identifier {
  constructor(protected params: Params) {}

  identify(): Params | Promise<Params> {
    return this.params
  }
}

/** Returns the new parameters, or changes those that it was given and returns nothing. */
// eslint-disable-next-line @typescript-eslint/no-invalid-void-type
export type IdentifierFunction = (params: Params) => Params | void | Promise<Params | void>

export type IdentifierHook = IdentifierFunction | (new (params: Params) => Identifier)
