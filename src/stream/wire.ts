import type { StreamEvent } from '../event.ts';
import { stringOr } from '../text/json.ts';
import type { Interest } from './interest.ts';
import type { Resyncs } from './resyncs.ts';

/** What one WebSocket message held. */
export interface Frame {
  /** Unix microseconds, or 0 when it gave none. */
  timeUs: number;
  /** When its author's server says that it was written, if it does. */
  writtenUs?: number;
  seq?: number;
  events: StreamEvent[];
  /** Events passed over undecoded: of an unknown kind, or of no interest to any subscription. */
  skipped?: number;
  /** Why the frame, or each of its bad operations, could not be read. */
  malformed?: string[];
  /** The URI of an event past the size limit. */
  oversized?: string;
  /** The server's own word. After an error it closes the socket. */
  notice?: { name: string; message: string; isError: boolean };
}

export interface DecodeContext {
  mayTake(did: string, collection: string, operation: string): boolean;
  /** What marks the copies of each recently resynced account, oldest first. Saved with the cursor. */
  resyncs: Resyncs;
}

export interface Wire {
  /** The query for this interest, and a first message if the query cannot hold it. */
  request(interest: Interest): { query: URLSearchParams; hello?: string };
  /** The message that changes the filter of an open socket, on a wire that has one. */
  update?(interest: Interest): string;
  decode(data: string | ArrayBuffer, context: DecodeContext): Frame;
}

/** Hosts answer 400 to URLs of about 8 KB. */
export const MAX_QUERY_LENGTH = 4000;

export const queryOf = (lists: Record<string, string[] | null>): URLSearchParams =>
  new URLSearchParams(
    Object.entries(lists).flatMap(([name, values]) => (values ?? []).map((value): [string, string] => [name, value])),
  );

export const noticeFrame = (name: unknown, message: unknown, isError: boolean): Frame => ({
  timeUs: 0,
  events: [],
  notice: { name: stringOr(name), message: stringOr(message), isError },
});

export const malformedFrame = (reason: string): Frame => ({ timeUs: 0, events: [], malformed: [reason] });
