import { fromUtf8, joinBytes, toUtf8 } from '../text/utf8.ts';

export interface Entry {
  id: string;
  timeUs: number;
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
const FIELD_BYTES = 56;

/** A whole number of batches. */
export const packCapacity = (batchSize: number): number =>
  batchSize * Math.min(MAX_PACK_REQUESTS, Math.floor(MAX_PACK_EVENTS / batchSize));

/** Close to the stored size, and never less than what the entry adds to a batch. */
export const entryBytes = (entry: Entry): number => entry.body.length + FIELD_BYTES;

type IndexItem = [id: string, timeUs: number, bytes: number, notes?: Pick<Entry, 'uri' | 'error'>];

/** A line of JSON that lists the entries, and then their bodies end to end. */
export function encodePack(entries: Entry[]): Uint8Array {
  const index = entries.map(({ id, timeUs, body, uri, error }): IndexItem => {
    return (uri ?? error) === undefined ? [id, timeUs, body.length] : [id, timeUs, body.length, { uri, error }];
  });
  return joinBytes([toUtf8(`${JSON.stringify(index)}\n`), ...entries.map(({ body }) => body)]);
}

export function decodePack(data: Uint8Array): Entry[] {
  let end = data.indexOf(NEWLINE) + 1;
  const index: IndexItem[] = JSON.parse(fromUtf8(data.subarray(0, end)));
  return index.map(([id, timeUs, bytes, notes]) => {
    end += bytes;
    return { id, timeUs, body: data.subarray(end - bytes, end), ...notes };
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
