import { digest } from '../base/digest.ts';

export const KINDS = ['commit', 'identity', 'account', 'sync', 'label'] as const;
export const OPERATIONS = ['create', 'update', 'delete'] as const;
export type Kind = (typeof KINDS)[number];
export type Operation = (typeof OPERATIONS)[number];

export const PROFILE = 'app.bsky.actor.profile';

/**
 * A record is at most 1,000,000 bytes of CBOR, and a byte of CBOR is at most 14 bytes of JSON
 * (an empty byte string in a list), so every legal record fits.
 */
export const MAX_EVENT_BYTES = 16_000_000;

/**
 * The one shape that every source is decoded to. The commit fields are empty for other kinds, but for the
 * collection and key of a record that is labelled.
 */
export interface StreamEvent {
  kind: Kind;
  did: string;
  /** Unix microseconds, or 0 when the source gave none. */
  timeUs: number;
  collection: string;
  rkey: string;
  operation: string;
  /** What tells this event from the author's others, and is the same on every source: for a commit, its rev. */
  version: string;
  /** The record's, on a create or update. */
  cid: string;
  /** How often its commit did the same to this record before. See `Rewrites`. */
  turn?: number;
  /** A label's value. */
  label?: string;
  /** For filters only: parsing rounds 64-bit integers, so it is never written out again. */
  record: unknown;
  /** The Jetstream v1 JSON that receivers get. */
  text: string;
  backfill: boolean;
}

/** Receivers store these ids: the recipe can never change. */
export function eventId({ kind, did, version, collection, rkey, operation, turn }: StreamEvent): string {
  // Joined, as `orderKey` is.
  return [
    'evt_',
    digest(`${kind}\n${did}\n${version}\n${collection}\n${rkey}\n${operation}${turn ? `\n${turn}` : ''}`),
  ].join('');
}

export const eventUri = ({ did, collection, rkey }: StreamEvent): string =>
  collection ? `at://${did}/${collection}/${rkey}` : `at://${did}`;
