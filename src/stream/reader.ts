import { messageOf } from '../errors.ts';
import { eventId, MAX_EVENT_BYTES, type StreamEvent } from '../event.ts';
import { Counters, type SavedCounters } from '../observe/counters.ts';
import type { Log } from '../observe/log.ts';
import type { Database } from '../storage/database.ts';
import { plainLine } from '../text/plain.ts';
import { advance, anchorAt, type Position, resumeFrom } from './cursor.ts';
import type { Endpoint } from './endpoint.ts';
import { Lag } from './lag.ts';
import { Seen } from './seen.ts';
import type { Ending } from './socket.ts';
import { type DecodeContext, type Frame, malformedFrame } from './wire.ts';
import { WIRES } from './wires.ts';

/** Where the reader puts what it reads. */
export interface Sink {
  mayTake: DecodeContext['mayTake'];
  /** `admit` gives the event's id, or undefined for a repeat. It is asked only if the event is wanted. */
  take(event: StreamEvent, admit: (event: StreamEvent) => string | undefined, nowMs: number): void;
  /** The frame's events have all been taken and the position has moved past it: a safe moment to save. */
  endOfFrame(received: number, nowMs: number): void;
}

interface Checkpoint {
  position: Position | null;
  counters: SavedCounters;
  resyncs: [string, string][];
  gap: Gap | null;
}

export interface Gap {
  message: string;
  atMs: number;
}

/** Turns frames into events, leaves out what a replay repeats, and moves the cursor. */
export class Reader {
  readonly counters: Counters;
  readonly lag = new Lag();
  position: Position | null;
  /** The latest reason to think that the upstream did not replay everything. */
  gap: Gap | null;
  /** Set while the upstream refuses the cursor and only the operator can say where to go on. */
  cursorRefused = false;
  readonly #db: Database;
  readonly #log: Log;
  readonly #sink: Sink;
  readonly #seen: Seen;
  readonly #context: DecodeContext;
  #unsaved = false;
  #endpoint: Endpoint | undefined;
  /** Servers may start a replay well before the cursor. This is where it should have started. */
  #leadIn: { seq: number } | { timeUs: number } | undefined;
  #lastSeq = -1;

  constructor(db: Database, log: Log, sink: Sink) {
    const saved = db.load<Checkpoint>('checkpoint');
    this.position = saved?.position ?? null;
    this.gap = saved?.gap ?? null;
    this.counters = new Counters(saved?.counters);
    this.#db = db;
    this.#log = log;
    this.#sink = sink;
    this.#seen = new Seen(db);
    this.#context = { mayTake: sink.mayTake, resyncs: new Map(saved?.resyncs) };
  }

  /** Starts a connection, and gives the cursor to ask for. */
  begin(endpoint: Endpoint): number | undefined {
    const { position } = this;
    const { cursor, bySeq, gap } = resumeFrom(position, endpoint, Date.now());
    if (gap) this.#reportGap(gap);
    this.#endpoint = endpoint;
    this.#lastSeq = -1;
    this.#leadIn = undefined;
    if (!position) {
      // Without this, a drop before the first event would start live again and miss what came between.
      this.position = anchorAt(endpoint, Date.now());
      this.touch();
    } else if (cursor !== undefined && bySeq) {
      this.#leadIn = { seq: cursor };
    } else if (cursor !== undefined && position.origin !== 'anchor') {
      // Wherever the ids are complete they decide, since an older time alone does not make an event a repeat.
      const knownFromUs = position.origin === 'read' ? this.#seen.completeFromUs(position.timeUs) : cursor;
      this.#leadIn = { timeUs: Math.min(cursor, knownFromUs) };
    }
    return cursor;
  }

  /** Never throws and never awaits: the socket has no backpressure, and a throw would kill it without `close`. */
  read(data: string | ArrayBuffer, nowMs: number): 'progress' | 'nothing new' | Ending {
    try {
      return this.#endpoint ? this.#read(this.#endpoint, data, nowMs) : 'nothing new';
    } catch (error) {
      // Part of the frame may be in memory. Starting again from storage is the one way to be sure.
      this.#db.fail(error);
      return 'nothing new';
    }
  }

  /** Reacts to an error that the server named. True if the cursor changed, so the same host is worth another try. */
  refused(errorName: string): boolean {
    if (errorName !== 'CursorTooOld' && errorName !== 'FutureCursor') return false;
    if (this.#endpoint?.wire === 'firehose') this.cursorRefused = true;
    if (this.#endpoint?.wire !== 'jetstream-v2' || this.position?.seq == null) return false;
    this.#reportGap(`${this.#endpoint.host} refused sequence number ${this.position.seq} (${errorName}).`);
    // By time the server starts at the oldest event that it has, instead of refusing.
    const timeUs = this.position.timeUs || (errorName === 'CursorTooOld' ? 1 : Date.now() * 1000);
    this.position = { ...this.position, seq: null, timeUs };
    return true;
  }

  /** Moves the cursor by hand. The ids go too, so that a rewind delivers again. */
  moveTo(position: Position | null): void {
    this.position = position;
    this.gap = null;
    this.cursorRefused = false;
    this.lag.reset();
    this.#seen.clear();
    this.touch();
  }

  touch(): void {
    this.#unsaved = true;
  }

  /** Call only in the transaction that stores every event taken so far. */
  save(): void {
    if (!this.#unsaved) return;
    this.#unsaved = false;
    const { position, gap } = this;
    this.#seen.save(position?.timeUs ?? 0);
    const resyncs = [...this.#context.resyncs];
    this.#db.save('checkpoint', { position, counters: this.counters.toJSON(), resyncs, gap } satisfies Checkpoint);
  }

  #read(endpoint: Endpoint, data: string | ArrayBuffer, nowMs: number): 'progress' | 'nothing new' | Ending {
    const frame = this.#decode(endpoint, data);
    if (frame.notice) return this.#onNotice(endpoint, frame.notice);
    const { totals } = this.counters;
    const received = frame.events.length + (frame.skipped ?? 0) + (frame.oversized ? 1 : 0);
    totals.totalReceived += received;
    this.touch();
    const repeat = this.#isRepeat(endpoint, frame);
    if (repeat) {
      totals.duplicates += received;
      return repeat === true ? 'nothing new' : repeat;
    }
    totals.filtered += frame.skipped ?? 0;
    for (const reason of frame.malformed ?? []) {
      totals.malformed++;
      this.#log.add('malformed', `Skipped ${reason}.`);
    }
    if (frame.oversized) {
      totals.oversized++;
      this.#log.add('oversized', `Skipped ${frame.oversized}: it is larger than ${MAX_EVENT_BYTES / 1e6} MB.`);
    }
    for (const event of frame.events) this.#sink.take(event, this.admit, nowMs);

    const before = this.position;
    const after = advance(before, endpoint, frame, nowMs);
    this.position = after;
    if (after && after !== before) {
      this.lag.sample(after.timeUs, nowMs);
      this.cursorRefused = false;
    }
    this.#sink.endOfFrame(received, nowMs);
    return after === before ? 'nothing new' : 'progress';
  }

  /** The event's id, or undefined if it has been taken before. */
  readonly admit = (event: StreamEvent): string | undefined => {
    const id = eventId(event);
    if (this.#seen.add(id)) return id;
    this.counters.totals.duplicates++;
    return undefined;
  };

  /** A frame that always fails would come again after every reconnect, so it is counted and passed. */
  #decode(endpoint: Endpoint, data: string | ArrayBuffer): Frame {
    try {
      return WIRES[endpoint.wire].decode(data, this.#context);
    } catch (error) {
      return malformedFrame(`a frame that could not be decoded (${messageOf(error)})`);
    }
  }

  #isRepeat(endpoint: Endpoint, { seq, timeUs }: Frame): boolean | Ending {
    const leadIn = this.#leadIn;
    if (leadIn && 'timeUs' in leadIn && timeUs > 0) {
      if (timeUs < leadIn.timeUs) return true;
      this.#leadIn = undefined;
    }
    if (seq === undefined) return false;
    if (leadIn && 'seq' in leadIn) {
      const { position } = this;
      if (seq < leadIn.seq) {
        if (!position || position.origin === 'set' || timeUs <= position.timeUs) return true;
        // A lower number on a newer event: the host has begun its sequence again, and relays do not say so.
        // Skipping until the old number comes round would be a silent stall.
        if (endpoint.wire === 'jetstream-v2') return { reason: 'restarted its sequence', errorName: 'FutureCursor' };
        this.#reportGap(`${endpoint.host} restarted its sequence, at ${seq} where ${leadIn.seq} was due.`);
        this.position = { ...position, seq: null };
      }
      this.#leadIn = undefined;
    }
    if (endpoint.wire === 'firehose' && seq <= this.#lastSeq) {
      return { reason: `sent sequence number ${seq} after ${this.#lastSeq}` };
    }
    this.#lastSeq = seq;
    return false;
  }

  #onNotice({ host }: Endpoint, { name, message, isError }: NonNullable<Frame['notice']>): 'nothing new' | Ending {
    const errorName = plainLine(name, 60);
    if (isError || (name === 'FutureCursor' && this.#leadIn && 'seq' in this.#leadIn)) {
      return { reason: `sent the error ${errorName}`, errorName };
    }
    if (name === 'OutdatedCursor') this.#reportGap(`${host} no longer has the events at the cursor (OutdatedCursor).`);
    else this.#log.add('connection', `${host} sent the notice ${errorName}.`, message);
    return 'nothing new';
  }

  #reportGap(reason: string): void {
    const message = `Possible gap. ${reason}`;
    if (this.gap?.message === message) return;
    this.gap = { message, atMs: Date.now() };
    this.touch();
    this.#log.add('gap', message);
  }
}
