import { Buffer } from 'node:buffer';
import { isObject, type JsonObject, stringOr, tryParse } from '../base/json.ts';
import { spanAt } from '../base/json-span.ts';
import { eventUri, KINDS, type Kind, MAX_EVENT_BYTES, type StreamEvent } from './event.ts';
import { type Frame, malformedFrame } from './frame.ts';
import { microseconds, tidUs } from './v1-text.ts';

export const isKind = (kind: unknown): kind is Kind => KINDS.includes(kind as Kind);

const scalar = (value: unknown) => (typeof value === 'object' || value === undefined ? '' : String(value));

/** The relay's `seq` is left out where possible, because another relay numbers the same event differently. */
function versionOf(kind: Kind, body: JsonObject, timeUs: number): string {
  if (kind === 'commit') return stringOr(body.rev) || stringOr(body.cid) || String(timeUs);
  if (kind === 'label')
    return [body.src, body.val, body.cts, body.neg === true, body.cid, body.exp].map(scalar).join(' ');
  const when = stringOr(body.time) || scalar(body.seq) || String(timeUs);
  return [when, body.handle, body.active, body.status, body.rev].map(scalar).join(' ');
}

/** Reads a parsed Jetstream v1 event. It asks only for what routing needs: the rest is the receiver's business. */
export function frameOf(value: unknown, text: string): Frame {
  if (!isObject(value) || typeof value.kind !== 'string') return malformedFrame('not a JSON object with a kind');
  const { kind, did, time_us } = value;
  const timeUs = typeof time_us === 'number' && Number.isSafeInteger(time_us) && time_us > 0 ? time_us : 0;
  if (!isKind(kind)) return { timeUs, events: [], skipped: 1 };
  const body = value[kind];
  if (typeof did !== 'string' || !isObject(body)) return malformedFrame(`a ${kind} event without a did or a body`);
  const [, , , collection, rkey] = kind === 'label' ? stringOr(body.uri).split('/') : [];
  const commit: JsonObject = kind === 'commit' ? body : rkey ? { collection, rkey } : {};
  const event: StreamEvent = {
    kind,
    did,
    timeUs,
    collection: stringOr(commit.collection),
    rkey: stringOr(commit.rkey),
    operation: stringOr(commit.operation),
    version: versionOf(kind, body, timeUs),
    cid: stringOr(commit.cid),
    record: commit.record,
    text,
    backfill: value.backfill === true,
  };
  if (kind === 'label') event.label = stringOr(body.val);
  if (kind === 'commit' && !(event.collection && event.rkey && event.operation)) {
    return malformedFrame('a commit without a collection, rkey or operation');
  }
  return { timeUs, writtenUs: kind === 'commit' ? tidUs(event.version) : microseconds(body.time), events: [event] };
}

export const readV1 = (text: string): Frame => frameOf(tryParse(text), text);

/** Decodes a text frame with `read`, unless it is past the size limit: then its record is never parsed. */
export function readSized(data: string | ArrayBuffer, recordPath: string[], read: (text: string) => Frame): Frame {
  const text = typeof data === 'string' ? data : new TextDecoder().decode(data);
  if (text.length * 3 <= MAX_EVENT_BYTES || Buffer.byteLength(text) <= MAX_EVENT_BYTES) return read(text);
  const span = spanAt(text, recordPath);
  const rest = span ? `${text.slice(0, span.start)}null${text.slice(span.end)}` : text;
  if (rest.length > 100_000) return malformedFrame('a frame past the size limit, and not for its record');
  const frame = read(rest);
  const [event] = frame.events;
  return event ? { ...frame, events: [], oversized: eventUri(event) } : frame;
}
