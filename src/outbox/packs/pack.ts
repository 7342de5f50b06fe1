import { compressed, expanded } from '../../base/compress.ts';
import { fromUtf8, joinBytes, lengthOf, toUtf8 } from '../../base/utf8.ts';
import type { StreamEvent } from '../../events/event.ts';
import { readV1 } from '../../events/v1-event.ts';
import { type Order, orderKey } from '../order/order.ts';

export interface Entry {
  id: string;
  timeUs: number;
  /** See `orderKey`. */
  key: string;
  /** When it began to wait here. */
  storedMs: number;
  /** The event's JSON. It stays UTF-8 from here to the request: decoding it again would double the cost. */
  body: Uint8Array;
  /** Only on a backfill job's copy of a record. */
  uri?: string;
  /** On any copy: when the job's request for it began, or when the stream's resync brought it. */
  readMs?: number;
  error?: string;
  /** On a retry that failed in a request of its own. */
  isAlone?: boolean;
  /** For Tap's format and tables: Unix microseconds, made to rise within the subscription. */
  serial?: number;
}

/** An entry as its pack's index has it. */
export type Listed = Omit<Entry, 'body'> & { body: { length: number } };

/** Live events pass it, unless they must follow it. In stream order they all must, and it is one of them. */
export const isResyncCopy = ({ uri, readMs }: Listed, order: Order): boolean =>
  uri === undefined && readMs !== undefined && order !== true;

export const entryOf = (id: string, event: StreamEvent, nowMs: number): Entry => ({
  id,
  timeUs: event.timeUs || nowMs * 1000,
  body: toUtf8(event.text),
  key: orderKey(event),
  storedMs: nowMs,
});

/** For an event that the owner sends again. It gets a new time, or a chat subscription would fold it away as late. */
export const renewed = (entry: Entry, nowMs: number): Entry => ({
  ...entry,
  timeUs: nowMs * 1000,
  storedMs: nowMs,
  error: undefined,
});

/** Part n of pack p has the id p × PARTS + n, which spares an index. */
export const PARTS = 16;
/** A pack's id also tells when it was made. */
export const IDS_A_MS = 100;

// Each pack costs rows and commits to disk. Past these sizes that no longer shows in the rate.
export const MAX_PACK_BYTES = 1_500_000;
export const MAX_PACK_EVENTS = 2000;
export const MAX_PACK_REQUESTS = 500;
/** Only a single very large event makes a pack of this size. */
export const LARGE_PACK_BYTES = 2 * MAX_PACK_BYTES;
/** Enough for `headOf` to find the subscription and the sizes. */
export const HEAD_BYTES = 120;
const NEWLINE = 10;
const FIELD_BYTES = 76;

export const isLarge = ({ bytes }: { bytes: number }): boolean => bytes > LARGE_PACK_BYTES;

/** A whole number of batches. */
export const packCapacity = (batchSize: number): number =>
  batchSize * Math.min(MAX_PACK_REQUESTS, Math.floor(MAX_PACK_EVENTS / batchSize));

/** Close to its size in a pack before compression, and never less than what the entry adds to a batch. */
export const entryBytes = (entry: Listed): number => entry.body.length + entry.key.length + FIELD_BYTES;

type Notes = Pick<Entry, 'uri' | 'readMs' | 'error' | 'serial' | 'isAlone'>;
type IndexItem = [id: string, timeUs: number, bytes: number, notes?: Notes | null, key?: string, storedMs?: number];
/** In `steps` each time is the difference from the one before, which is far quicker to write and read. */
type Index = { steps: IndexItem[] } | IndexItem[];

/** `of` is the subscription, for a pack that may be kept without its row. */
export function encodeIndex(entries: Listed[], of?: string): Uint8Array {
  let before = { timeUs: 0, storedMs: 0 };
  const steps = entries.map((entry): IndexItem => {
    const { id, body, uri, readMs, error, serial, isAlone, key } = entry;
    const [timeUs, storedMs] = [entry.timeUs - before.timeUs, entry.storedMs - before.storedMs];
    before = entry;
    return [
      id,
      timeUs,
      body.length,
      (uri ?? readMs ?? error ?? serial) === undefined ? null : { uri, readMs, error, serial, isAlone },
      key,
      storedMs,
    ];
  });
  return toUtf8(`${JSON.stringify({ of, steps })}\n`);
}

/** A line of JSON that lists the entries, and then their bodies: to be joined end to end. */
export const encodePack = (entries: Entry[], of?: string): Uint8Array[] => [
  encodeIndex(entries, of),
  ...entries.map(({ body }) => body),
];

/** The same pack, compressed. Its first line has the index's two sizes, so that it can be read without the bodies. */
export function compressPack([text = new Uint8Array(), ...bodies]: Uint8Array[], of?: string): Uint8Array {
  const index = compressed(text);
  const line = toUtf8(`${JSON.stringify({ of, sizes: [index.length, text.length] })}\n`);
  return joinBytes([line, index, compressed(joinBytes(bodies))]);
}

/** For an entry that is about no account. */
export const NO_KEY = '/';

function keyIn(body: Uint8Array): string {
  const [event] = readV1(fromUtf8(body)).events;
  return event ? orderKey(event) : NO_KEY;
}

/** Its subscription, which it did not say before format 6. Where its index starts and ends, and the size of that as text. */
export function headOf(data: Uint8Array): { of?: string; start: number; end: number; size: number } {
  const [lineEnd, text] = [data.indexOf(NEWLINE) + 1, fromUtf8(data.subarray(0, HEAD_BYTES))];
  const [, of, stored, size] = /^\{(?:"of":"([^"]*)",)?(?:"sizes":\[(\d+),(\d+))?/.exec(text) ?? [];
  return { of, start: stored ? lineEnd : 0, end: lineEnd + Number(stored ?? 0), size: Number(size ?? lineEnd) };
}

/** All that comes before the bodies. */
export const indexOf = (data: Uint8Array): Uint8Array => data.subarray(0, headOf(data).end);

/** A search looks in this, which is far quicker than parsing it. */
export function indexText(data: Uint8Array, { start, end, size } = headOf(data)): string {
  return fromUtf8(expanded(data.subarray(start, end), size));
}

/** From its index alone. Format 1's is a bare list, whose items have no key and no `storedMs`. */
export function listedIn(data: Uint8Array): Listed[] {
  const head = headOf(data);
  const index: Index = JSON.parse(indexText(data, head));
  const isStepped = 'steps' in index;
  let [timeUs, storedMs, end] = [0, 0, head.end];
  return (isStepped ? index.steps : index).map((item) => {
    timeUs = item[1] + (isStepped ? timeUs : 0);
    storedMs = (item[5] ?? Math.floor(timeUs / 1000)) + (isStepped ? storedMs : 0);
    end += item[2];
    const key = item[4] ?? keyIn(data.subarray(end - item[2], end));
    const entry = { id: item[0], timeUs, body: { length: item[2] }, key, storedMs };
    return item[3] ? { ...entry, ...item[3] } : entry;
  });
}

export function decodePack(data: Uint8Array): Entry[] {
  const entries = listedIn(data);
  const bodies = expanded(data.subarray(headOf(data).end), lengthOf(entries.map(({ body }) => body)));
  let end = 0;
  for (const entry of entries) {
    entry.body = bodies.subarray(end, end + entry.body.length);
    end += entry.body.length;
  }
  return entries as Entry[];
}

/** Cuts entries, in order, into runs within both limits. An entry above `maxBytes` gets a run of its own. */
export function cutIntoRuns(entries: Entry[], maxCount: number, maxBytes: number): Entry[][] {
  if (maxCount === 1) return entries.map((entry) => [entry]);
  const runs: Entry[][] = [];
  let bytes = 0;
  for (const entry of entries) {
    const size = entryBytes(entry);
    const run = runs.at(-1);
    bytes += size;
    if (run && run.length < maxCount && bytes <= maxBytes) run.push(entry);
    else {
      runs.push([entry]);
      bytes = size;
    }
  }
  return runs;
}
