import { readV1 } from '../stream/v1-event.ts';
import { fromUtf8, joinBytes, toUtf8 } from '../text/utf8.ts';
import { orderKey } from './order.ts';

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
  error?: string;
}

// Each pack costs three commits to disk and a queue message. Past these sizes that no longer shows in the rate.
export const MAX_PACK_BYTES = 1_500_000;
const MAX_PACK_EVENTS = 2000;
const MAX_PACK_REQUESTS = 500;
const NEWLINE = 10;
const FIELD_BYTES = 76;

/** A whole number of batches. */
export const packCapacity = (batchSize: number): number =>
  batchSize * Math.min(MAX_PACK_REQUESTS, Math.floor(MAX_PACK_EVENTS / batchSize));

/** Close to the stored size, and never less than what the entry adds to a batch. */
export const entryBytes = (entry: Entry): number => entry.body.length + entry.key.length + FIELD_BYTES;

type Notes = Pick<Entry, 'uri' | 'error'>;
/** Format 1 has only the first four. */
type IndexItem = [id: string, timeUs: number, bytes: number, notes?: Notes | null, key?: string, storedMs?: number];

/** A line of JSON that lists the entries, and then their bodies end to end. */
export function encodePack(entries: Entry[]): Uint8Array {
  const index = entries.map(({ id, timeUs, body, uri, error, key, storedMs }): IndexItem => {
    return [id, timeUs, body.length, (uri ?? error) === undefined ? null : { uri, error }, key, storedMs];
  });
  return joinBytes([toUtf8(`${JSON.stringify(index)}\n`), ...entries.map(({ body }) => body)]);
}

/** For an entry that is about no account. */
export const NO_KEY = '/';

function keyIn(body: Uint8Array): string {
  const [event] = readV1(fromUtf8(body)).events;
  return event ? orderKey(event) : NO_KEY;
}

export function decodePack(data: Uint8Array): Entry[] {
  let end = data.indexOf(NEWLINE) + 1;
  const index: IndexItem[] = JSON.parse(fromUtf8(data.subarray(0, end)));
  return index.map(([id, timeUs, bytes, notes, key, storedMs = Math.floor(timeUs / 1000)]) => {
    const body = data.subarray(end, end + bytes);
    end += bytes;
    const entry = { id, timeUs, body, key: key ?? keyIn(body), storedMs };
    return notes ? { ...entry, ...notes } : entry;
  });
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
