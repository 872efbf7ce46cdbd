import type * as z from 'zod'
import type { SCHEMAS } from './api-schemas.js'

// What the JSON API returns. Only types, so that clients load nothing for them.

type View<Name extends keyof typeof SCHEMAS> = Readonly<z.output<(typeof SCHEMAS)[Name]>>

export type JobView = View<'Job'>
export type QueuedView = View<'Queued'>
export type LeaseView = View<'Lease'>
export type IdentityView = View<'Identity'>
export type MachineView = View<'Machine'>
export type EventView = View<'Event'>
export type HistoryView = View<'History'>
export type ExplanationView = View<'Explanation'>
export type PoolView = View<'Pool'>
export type LinkView = View<'Link'>
export type LoaderView = View<'Loader'>
export type StatusView = View<'Status'>
export type CellView = View<'Cell'>
export type MediaView = View<'Media'>
export type PreviewView = View<'Preview'>
export type PowerView = View<'Power'>
export type PowerStatusView = View<'PowerStatus'>
export type MergedView = View<'Merged'>
export type HostView = View<'Host'>
export type SelectionView = View<'Selection'>
export type AdoptedView = View<'Adopted'>
export type NamesView = View<'Names'>
export type OutputView = View<'Output'>
