import { RequestError } from '../errors.ts';
import { duration, isoTime } from '../text/plain.ts';
import type { Endpoint, WireName } from './endpoint.ts';
import type { Frame } from './wire.ts';

/** How far the stream has been read, and on which host. */
export interface Position {
  host: string;
  wire: WireName;
  /** The newest stream time read; 0 when only a sequence number was set. */
  timeUs: number;
  /** Means something to `host` on `wire` alone, and is sent to no other. */
  seq: number | null;
  /** `anchor`: when the first connection was tried. `set`: by an operator. `read`: from a frame. */
  origin: 'anchor' | 'set' | 'read';
}

export interface Resume {
  /** The `cursor` parameter; absent for a live start. */
  cursor?: number;
  bySeq: boolean;
  /** Why events may have been missed. */
  gap?: string;
}

// Hosts stamp the same event differently, and even one host's times step back.
const SAME_HOST_REWIND_US = 5_000_000;
const OTHER_HOST_REWIND_US = 30_000_000;
/** Jetstream reads a smaller cursor as a sequence number. */
const MIN_TIME_CURSOR = 1e15;
const HOUR_US = 3_600_000_000;
/** The shortest replay window among the hosts that speak each wire. */
const WINDOW_HOURS: Record<WireName, number> = { 'jetstream-v1': 24, 'jetstream-v2': 36, firehose: 72 };

const isOn = (position: Position, { host, wire }: Endpoint) => position.host === host && position.wire === wire;

export const anchorAt = ({ host, wire }: Endpoint, nowMs: number): Position => ({
  host,
  wire,
  timeUs: nowMs * 1000,
  seq: null,
  origin: 'anchor',
});

export function resumeFrom(position: Position | null, endpoint: Endpoint, nowMs: number): Resume {
  if (!position) return { bySeq: false };
  const when = position.timeUs > 0 ? isoTime(position.timeUs / 1000) : `sequence number ${position.seq}`;
  const since = `Events after ${when} may have been missed`;
  const hours = WINDOW_HOURS[endpoint.wire];
  const ageUs = position.timeUs > 0 ? nowMs * 1000 - position.timeUs : 0;
  const tooOld =
    ageUs > hours * HOUR_US
      ? `${since}: the cursor is older than the ${hours} h that the upstream replays.`
      : undefined;
  const same = isOn(position, endpoint);
  if (same && position.seq !== null) return { cursor: position.seq, bySeq: true, gap: tooOld };
  if (endpoint.wire === 'firehose' || position.timeUs === 0) {
    return { bySeq: false, gap: `${since}: there is no cursor for ${endpoint.host}, so reading starts live.` };
  }
  const rewindUs = position.origin === 'set' ? 0 : same ? SAME_HOST_REWIND_US : OTHER_HOST_REWIND_US;
  const switched = position.wire === 'firehose' ? `${since}: the source changed, and clocks differ.` : undefined;
  return { cursor: Math.max(MIN_TIME_CURSOR, position.timeUs - rewindUs), bySeq: false, gap: tooOld ?? switched };
}

/** The position after a frame: the same object if the frame is no step forward. */
export function advance(position: Position | null, endpoint: Endpoint, frame: Frame, nowMs: number): Position | null {
  const { host, wire } = endpoint;
  const nowUs = nowMs * 1000;
  // A future cursor means "live" upstream, so a wild time must not become one. Firehose times come from strangers.
  const wild = frame.timeUs > nowUs + HOUR_US;
  const timeUs = wild ? 0 : wire === 'firehose' ? Math.min(frame.timeUs, nowUs) : frame.timeUs;
  const seq = frame.seq ?? null;
  if (timeUs === 0 && seq === null) return position;
  if (position?.origin !== 'read') return { host, wire, timeUs, seq, origin: 'read' };
  // On a new host the position stays with the old one until its time is passed: a cut before then must repeat
  // the long rewind. A relay has no time cursor, so there the first frame counts.
  const forward =
    isOn(position, endpoint) && seq !== null && position.seq !== null
      ? seq > position.seq
      : timeUs > position.timeUs || (wire === 'firehose' && seq !== null);
  return forward ? { host, wire, timeUs: Math.max(timeUs, position.timeUs), seq, origin: 'read' } : position;
}

/** The position that `POST /cursor` asks for; null for live. */
export function positionFor(cursor: number | string, endpoint: Endpoint, nowMs: number): Position | null {
  if (cursor === 'live') return null;
  const { host, wire } = endpoint;
  const refuse = (reason: string) => new RequestError(400, `cursor: ${reason}`);
  if (typeof cursor === 'number' && cursor < MIN_TIME_CURSOR) {
    if (wire !== 'jetstream-v1') return { host, wire, timeUs: 0, seq: cursor, origin: 'set' };
    if (cursor > 0) throw refuse('this source takes Unix microseconds (16 digits), an ISO time or "live".');
  }
  if (wire === 'firehose') throw refuse('the firehose has no time cursor. Give a sequence number or "live".');
  const timeUs = Math.max(MIN_TIME_CURSOR, typeof cursor === 'number' ? cursor : Date.parse(cursor) * 1000);
  const aheadMs = timeUs / 1000 - nowMs;
  if (aheadMs > 60_000) throw refuse(`is ${duration(aheadMs)} in the future. Give "live" to skip to now.`);
  return { host, wire, timeUs, seq: null, origin: 'set' };
}

/** The cursor as users see it: a sequence number on the firehose, Unix microseconds on Jetstream, 0 before any. */
export function shownCursor(position: Position | null): number {
  if (!position || position.origin === 'anchor') return 0;
  return (position.wire === 'firehose' ? position.seq : position.timeUs || position.seq) ?? 0;
}
