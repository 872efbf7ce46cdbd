export { ZygoteError } from './base/errors.js'
export type { Logger } from './base/log.js'
export type { Params } from './base/params.js'
export { Identifier, type IdentifierFunction, type IdentifierHook } from './site/hooks/identifier.js'
export type { Handler, HandlerContext, HandlerResult, UpstreamClient } from './render/handler.js'
export { Server } from './app/server.js'
export type { ServerOptions } from './site/server-options.js'
export {
  checkSite,
  matchFixture,
  renderCell,
  renderMenu,
  type CheckResult,
  type RenderOptions,
} from './app/testing.js'
