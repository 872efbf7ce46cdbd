export { ZygoteError } from './base/errors.js'
export type { Logger } from './base/log.js'
export type { Params } from './base/params.js'
export { Identifier, type IdentifierFunction, type IdentifierHook } from './boot/identifier.js'
export type { Handler, HandlerContext, HandlerResult, UpstreamClient } from './render/handler.js'
export { Server } from './server.js'
export type { ServerOptions } from './server-options.js'
export {
  checkSite,
  matchFixture,
  renderCell,
  renderMenu,
  type CheckResult,
  type RenderOptions,
} from './testing.js'
