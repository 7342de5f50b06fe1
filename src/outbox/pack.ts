import { Buffer } from 'node:buffer';

export interface Entry {
  id: string;
  timeUs: number;
  text: string;
  /** Only on a backfill job's copy of a record. */
  uri?: string;
  error?: string;
}

export const MAX_PACK_BYTES = 1_000_000;
const MAX_PACK_EVENTS = 1000;
const MAX_PACK_REQUESTS = 250;
// JSON text cannot hold a raw control character other than white space, so nothing needs escaping.
const BETWEEN_ENTRIES = '\x1e';
const BETWEEN_FIELDS = '\x1f';
const FIELD_BYTES = 48;

/** A whole number of batches. */
export const packCapacity = (batchSize: number): number =>
  batchSize * Math.min(MAX_PACK_REQUESTS, Math.floor(MAX_PACK_EVENTS / batchSize));

/** Close to the stored size, and never less than what the entry adds to a batch. */
export const entryBytes = (entry: Entry): number => Buffer.byteLength(entry.text) + FIELD_BYTES;

export const encodePack = (entries: Entry[]): Uint8Array =>
  new TextEncoder().encode(
    entries
      .map(({ id, timeUs, uri = '', error = '', text }) => [id, timeUs, uri, error, text].join(BETWEEN_FIELDS))
      .join(BETWEEN_ENTRIES),
  );

export const decodePack = (data: Uint8Array): Entry[] =>
  new TextDecoder()
    .decode(data)
    .split(BETWEEN_ENTRIES)
    .map((line) => {
      const [id = '', timeUs, uri, error, text = ''] = line.split(BETWEEN_FIELDS);
      return { id, timeUs: Number(timeUs), uri: uri || undefined, error: error || undefined, text };
    });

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
