import type { Subscription } from '../../subscriptions/schema.ts';

/** A little work for one consumer: some requests to one receiver. */
export interface Slice extends Pick<Subscription, 'destination' | 'transform' | 'include'> {
  id: string;
  subscription: string;
  /** The entries, as a pack. */
  data: Uint8Array;
  /** How many entries each request has, and the earlier requests that must be delivered before it is made. */
  requests: { count: number; after: number[] }[];
  /** Requests open at once. */
  width: number;
  /**
   * The consumer hands these two back, for an object that has restarted meanwhile: where its entries are stored, and
   * which were delivered before it and not yet stored as such. Without the second, one of those could come again last.
   */
  places: Place[];
  finished: Place[];
}

/** A run of entries in a pack. */
export type Place = [pack: number, start: number, count: number];

/** What came of one request. Its entries are `count` from `start` in the slice. */
export interface Result {
  start: number;
  count: number;
  /** `deferred`: the receiver asked for a wait or a stop. */
  outcome: 'delivered' | 'failed' | 'deferred';
  error?: string;
  status?: number;
  ms?: number;
  said?: string;
  waitMs?: number;
  /** The receiver says that it is gone, or that it will never take this. */
  pause?: boolean;
  isAborted?: boolean;
  /** For a receiver with no statuses: it blames the content. */
  isRefused?: boolean;
  /** The receiver is known to take nothing at all, for this reason. It may be shown in public. */
  outage?: string;
}

export interface Report extends Pick<Slice, 'id' | 'subscription' | 'places' | 'finished'> {
  /** In the order that the answers came. A request that has none was not made. */
  results: Result[];
  /** Only in an early report: where the requests start that have no answer yet. Its next report has all results again. */
  open?: number[];
  /** The invocation may make no more requests. */
  isSpent?: boolean;
}

export interface Handout {
  /** Null: the consumer is to end. */
  slice: Slice | null;
  /** How many of its latest reports are not stored yet. It must hand those in again after a failure. */
  unsaved: number;
}
