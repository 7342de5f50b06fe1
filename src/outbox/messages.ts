import type { Subscription } from '../subscriptions/schema.ts';

export interface Claim extends Pick<Subscription, 'destination' | 'ordered' | 'transform' | 'include'> {
  subscription: string;
  /** Which claim of its ticket this is. */
  turn: number;
  /** The encoded entries. */
  data: Uint8Array;
  /** None of them must follow another. */
  isAnyOrder?: boolean;
  /** Requests open at once. */
  width: number;
  maxRequests: number;
  /** Failures in a row after which to stop. */
  maxFailures: number;
  /** Which failed batches to halve, to find the event that is being refused. A 413 always halves. */
  bisect: 'any' | 'refused' | 'none';
}

/** What became of a run of a pack's entries. Entries in no result were not tried. */
export interface Result {
  start: number;
  count: number;
  /** `deferred`: the receiver asked for a wait or a stop. `split`: half of a batch, not yet tried on its own. */
  outcome: 'delivered' | 'failed' | 'deferred' | 'split';
  error?: string;
  /** These three are for the record of attempts. */
  status?: number;
  ms?: number;
  said?: string;
}

export interface Report {
  /** That of its claim. */
  turn?: number;
  results: Result[];
  /** Requests that decided nothing: a batch that was then halved, or an answer that paused the subscription. */
  unspent?: Result[];
  requests: number;
  /** Failed requests since the last one that succeeded, or since the start. */
  failuresInARow: number;
  lastError?: string;
  waitMs?: number;
  /** Look-ups used up the invocation's requests before one could be made. */
  starved?: boolean;
  /** The receiver says that it is gone. */
  pause?: boolean;
  /** A request took long enough to hold up other subscriptions. */
  slow?: boolean;
  /** How long requests took: all of them, or an even sample. */
  responseMs?: number[];
  /** `refused`: a 429, or any wish for a wait. `failing`: many requests got a 5xx or no answer. */
  strain?: 'refused' | 'failing';
}
