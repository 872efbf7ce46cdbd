import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Ipv4 } from '../../net/ipv4.js'
import type { BodyWriter } from './body-writer.js'

/** One request from the boot network, with what every route needs already read. */
export interface Exchange {
  readonly request: IncomingMessage
  readonly response: ServerResponse
  /** What follows the route's own segment, and the query, both still encoded. */
  readonly rest: string
  readonly query: string
  readonly ip: Ipv4 | undefined
  /** The base URL as this client reaches us. */
  readonly url: string
  /** HEAD changes nothing. */
  readonly isHead: boolean
  readonly bodyWriter: BodyWriter
}

export interface Route {
  /** GET implies HEAD. */
  readonly methods: readonly string[]
  handle(exchange: Exchange): void | Promise<void>
}

/** By the first segment of the path. */
export type Routes = Readonly<Record<string, Route>>
