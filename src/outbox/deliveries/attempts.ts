import { isoTime } from '../../base/plain.ts';
import { joinBytes } from '../../base/utf8.ts';
import type { Database } from '../../storage/database.ts';
import { accountKeyOf, uriOf } from '../order/order.ts';
import { type Entry, indexOf, indexText, listedIn } from '../packs/pack.ts';
import type { Result } from '../slices/messages.ts';

const MAX_ROWS = 5000;
const MAX_ROW_BYTES = 1_000_000;
export const MAX_ATTEMPT_BYTES = 16_000_000;

export const OUTCOMES = ['delivered', 'failed', 'deferred', 'waiting', 'dead'] as const;

export interface DeliveryRecord {
  id: string;
  uri: string;
  subscription: string;
  time: string;
  outcome: (typeof OUTCOMES)[number];
  status: number | null;
  durationMs: number | null;
  /** For an event that waits or is dead: how many it has had. */
  attempt: number;
  error: string | null;
  response: string | null;
}

export interface Wanted {
  subscription?: string;
  id?: string;
  uri?: string;
  did?: string;
  outcome?: DeliveryRecord['outcome'];
}

/** Text that a pack's index must hold, if any of its events is wanted. */
export const needleOf = ({ id, uri, did }: Wanted): string => id ?? uri?.slice('at://'.length) ?? did ?? '';

export const isWanted = ({ id, uri, did }: Wanted, entry: Pick<Entry, 'id' | 'key'>): boolean =>
  (!id || entry.id === id) && (!uri || uriOf(entry.key) === uri) && (!did || accountKeyOf(entry.key) === `${did}/`);

type Slot = { slot: number; id: number; subscription: string; outcomes: string; bytes: number };
type When = { atMs: number; attempt: number };
/** In a row of format 4 the results share one `When`. */
type Stored = Partial<When> & { results: (Result & Partial<When>)[] };

/** A slice's index, how many entries that lists, and what came of its requests. */
export type SentSlice = { index: Uint8Array; count: number; results: (Result & When)[] };

/**
 * Records what became of recent requests: one row for each commit, with the results and the slices' indexes as they
 * are. A new row takes the oldest one's slot, since a delete would be billed as another write.
 */
export class Attempts {
  readonly #db: Database;
  readonly #maxBytes: number;
  #loaded: Slot[] | undefined;
  #bytes = 0;

  constructor(db: Database, maxBytes = MAX_ATTEMPT_BYTES) {
    this.#db = db;
    this.#maxBytes = maxBytes;
  }

  /** Oldest first. */
  get #slots(): Slot[] {
    if (!this.#loaded) {
      this.#loaded = this.#db
        .all<Slot>('SELECT slot, id, subscription, outcomes, bytes FROM attempts')
        .sort((a, b) => a.id - b.id);
      this.#bytes = this.#loaded.reduce((sum, { bytes }) => sum + bytes, 0);
    }
    return this.#loaded;
  }

  /** As few rows as will hold them. */
  add(subscription: string, tried: SentSlice[]): void {
    let [indexes, results, bytes, entries] = [[] as Uint8Array[], [] as Stored['results'], 0, 0];
    for (const [at, { index, count, results: own }] of tried.entries()) {
      indexes.push(index);
      results.push(...own.map((result) => ({ ...result, start: result.start + entries })));
      [bytes, entries] = [bytes + index.length + 200 * own.length, entries + count];
      if (bytes < MAX_ROW_BYTES / 3 && at < tried.length - 1) continue;
      this.#write(subscription, results, joinBytes(indexes));
      [indexes, results, bytes, entries] = [[], [], 0, 0];
    }
  }

  #write(subscription: string, results: Stored['results'], index: Uint8Array): void {
    const value = JSON.stringify({ results } satisfies Stored);
    const bytes = value.length + index.length;
    if (results.length === 0 || bytes > Math.min(this.#maxBytes, MAX_ROW_BYTES) || this.#db.obstacle(bytes)) return;
    const slots = this.#slots;
    const id = (slots.at(-1)?.id ?? 0) + 1;
    const freed: number[] = [];
    for (this.#bytes += bytes; slots[0] && (slots.length >= MAX_ROWS || this.#bytes > this.#maxBytes); slots.shift()) {
      this.#bytes -= slots[0].bytes;
      freed.push(slots[0].slot);
    }
    const slot = freed.pop() ?? id;
    for (const other of freed) this.#db.run('DELETE FROM attempts WHERE slot = ?', other);
    const row = { slot, id, subscription, outcomes: [...new Set(results.map(({ outcome }) => outcome))].join(), bytes };
    this.#db.run(
      'INSERT OR REPLACE INTO attempts VALUES (?, ?, ?, ?, ?, ?, ?)',
      ...Object.values(row),
      value,
      index.buffer as ArrayBuffer,
    );
    slots.push(row);
  }

  forget(subscription: string): void {
    this.#db.run('DELETE FROM attempts WHERE subscription = ?', subscription);
    this.#loaded = undefined;
  }

  /** Newest first, each with the cursor that starts at it. */
  *find(wanted: Wanted, cursor?: string): Generator<[DeliveryRecord, string]> {
    const [fromId = Number.POSITIVE_INFINITY, skipped = 0] = cursor?.split('-').map(Number) ?? [];
    const query = 'SELECT value, events FROM attempts WHERE slot = ?';
    for (const { slot, id, subscription, outcomes } of this.#slots.toReversed()) {
      if (
        id > fromId ||
        (wanted.subscription ?? subscription) !== subscription ||
        !outcomes.includes(wanted.outcome ?? '')
      )
        continue;
      const row = this.#db.one<{ value: string; events: ArrayBuffer }>(query, slot);
      if (!row) continue;
      const indexes: Uint8Array[] = [];
      for (let rest = new Uint8Array(row.events); rest.length > 0; ) {
        const index = indexOf(rest);
        indexes.push(index);
        rest = rest.subarray(index.length);
      }
      if (!indexes.some((index) => indexText(index).includes(needleOf(wanted)))) continue;
      const { results, ...shared }: Stored = JSON.parse(row.value);
      const entries = indexes.flatMap(listedIn);
      const found = results
        .filter(({ outcome }) => (wanted.outcome ?? outcome) === outcome)
        .map((result) => ({ ...(shared as When), ...result }))
        .flatMap(({ start, count, outcome, atMs, attempt, status = null, ms = null, error = null, said = null }) =>
          entries
            .slice(start, start + count)
            .filter((entry) => isWanted(wanted, entry))
            .map((entry) => {
              const about = { id: entry.id, uri: uriOf(entry.key), subscription, time: isoTime(atMs) };
              return { ...about, outcome, status, durationMs: ms, attempt, error, response: said } as DeliveryRecord;
            }),
        );
      for (const [index, delivery] of found.reverse().entries())
        if (id < fromId || index >= skipped) yield [delivery, `${id}-${index}`];
    }
  }
}
