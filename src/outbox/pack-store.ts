import type { Database } from '../storage/database.ts';
import { joinBytes } from '../text/utf8.ts';
import { decodePack, type Entry, encodePack } from './pack.ts';

export type Shelf = 'live' | 'backfill' | 'dead';

export interface Pack {
  id: number;
  subscription: string;
  shelf: Shelf;
  /** 0 for a fresh pack, which may be merged with its neighbours. On the dead shelf: when it died. */
  dueMs: number;
  /** The place of its first event in stream order. */
  position: number;
  attempts: number;
  count: number;
  bytes: number;
  oldestUs: number;
}

export type Placement = Pick<Pack, 'subscription' | 'shelf'> & Partial<Pick<Pack, 'dueMs' | 'position' | 'attempts'>>;
export type Tally = Record<Shelf | 'bytes', number>;

/** Due at once, yet not fresh: kept apart from other packs. */
export const DUE_NOW = 1;
// A row holds 2 MB. Part n of pack p has the id p × PARTS + n, which spares an index.
const PART_BYTES = 1_500_000;
const PARTS = 16;
const NOT_FLYING = 'id NOT IN (SELECT pack FROM flights)';

/** The outbox's rows, and a running count of what each subscription has in them. */
export class PackStore {
  readonly #db: Database;
  readonly #tallies = new Map<string, Tally>();
  #nextId = 1;
  #nextPosition = 0;

  constructor(db: Database) {
    this.#db = db;
    const groups = db.all<Pack>(
      `SELECT subscription, shelf, sum(count) AS count, sum(bytes) AS bytes, max(id) AS id,
              max(position + count) AS position FROM packs GROUP BY subscription, shelf`,
    );
    for (const group of groups) {
      this.#count(group, 1);
      this.#nextId = Math.max(this.#nextId, group.id + 1);
      this.#nextPosition = Math.max(this.#nextPosition, group.position);
    }
  }

  tally(subscription: string): Tally {
    const tally = this.#tallies.get(subscription) ?? { live: 0, backfill: 0, dead: 0, bytes: 0 };
    this.#tallies.set(subscription, tally);
    return tally;
  }

  /** Without a position, the pack goes to the back of the line. */
  insert(placement: Placement, entries: Entry[]): Pack {
    const { subscription, shelf, dueMs = 0, attempts = 0, position = this.#nextPosition } = placement;
    const data = encodePack(entries);
    const oldestUs = entries.reduce((oldest, entry) => Math.min(oldest, entry.timeUs), Number.MAX_SAFE_INTEGER);
    const [id, count, bytes] = [this.#nextId++, entries.length, data.length];
    const pack = { id, subscription, shelf, dueMs, position, attempts, count, bytes, oldestUs };
    this.#nextPosition = Math.max(this.#nextPosition, position + count);
    this.#db.run('INSERT INTO packs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)', ...Object.values(pack));
    for (let part = 0; part * PART_BYTES < bytes; part++) {
      const slice = bytes > PART_BYTES ? data.slice(part * PART_BYTES, (part + 1) * PART_BYTES) : data;
      this.#db.run('INSERT INTO pack_parts VALUES (?, ?)', id * PARTS + part, slice.buffer as ArrayBuffer);
    }
    this.#count(pack, 1);
    return pack;
  }

  remove(pack: Pack): void {
    this.#db.run('DELETE FROM packs WHERE id = ?', pack.id);
    this.#db.run('DELETE FROM pack_parts WHERE id >= ? AND id < ?', pack.id * PARTS, (pack.id + 1) * PARTS);
    this.#count(pack, -1);
  }

  /** Keeps only `entries` in the pack's place. */
  rewrite(pack: Pack, entries: Entry[]): Pack | undefined {
    this.remove(pack);
    return entries.length > 0 ? this.insert(pack, entries) : undefined;
  }

  data({ id }: Pack): Uint8Array {
    const parts = this.#db
      .all<{ data: ArrayBuffer }>('SELECT data FROM pack_parts WHERE id >= ? AND id < ?', id * PARTS, (id + 1) * PARTS)
      .map((part) => new Uint8Array(part.data));
    return parts.length === 1 && parts[0] ? parts[0] : joinBytes(parts);
  }

  entries(pack: Pack): Entry[] {
    return decodePack(this.data(pack));
  }

  /** The first fresh pack that is not in flight, beyond a position. */
  fresh(subscription: string, shelf: Shelf, afterPosition = -1): Pack | undefined {
    return this.#db.one(
      `SELECT * FROM packs WHERE subscription = ? AND shelf = ? AND dueMs = 0 AND position > ? AND ${NOT_FLYING}
       ORDER BY position LIMIT 1`,
      subscription,
      shelf,
      afterPosition,
    );
  }

  /** The next pack to retry that is not in flight, whether due yet or not. */
  retry(subscription: string, shelf: Shelf, ordered: boolean): Pack | undefined {
    return this.#db.one(
      `SELECT * FROM packs WHERE subscription = ? AND shelf = ? AND dueMs > 0 AND ${NOT_FLYING}
       ORDER BY ${ordered ? '' : 'dueMs,'} position LIMIT 1`,
      subscription,
      shelf,
    );
  }

  /** Live packs that hold an event from before this time. */
  olderThan(subscription: string, timeUs: number): Pack[] {
    return this.#db.all(
      `SELECT * FROM packs WHERE subscription = ? AND shelf = 'live' AND oldestUs < ? AND ${NOT_FLYING}`,
      subscription,
      timeUs,
    );
  }

  /** Dead packs from this id on, oldest first. Each is read as it is reached, so the caller may change them. */
  *dead(subscription: string | undefined, fromId = 0): Generator<Pack> {
    const next = (id: number) =>
      this.#db.one<Pack>(
        `SELECT * FROM packs INDEXED BY dead_packs
         WHERE shelf = 'dead' AND id >= ?1 AND (?2 IS NULL OR subscription = ?2) ORDER BY id LIMIT 1`,
        id,
        subscription ?? null,
      );
    const endId = this.#nextId;
    for (let pack = next(fromId); pack && pack.id < endId; pack = next(pack.id + 1)) yield pack;
  }

  makeRetriesDue(subscription: string): void {
    this.#db.run(
      `UPDATE packs SET dueMs = ${DUE_NOW} WHERE subscription = ? AND shelf IN ('live', 'backfill') AND dueMs > ${DUE_NOW}`,
      subscription,
    );
  }

  removeAll(subscription: string): void {
    this.#db.run(
      `DELETE FROM pack_parts WHERE id IN (
         SELECT part.id FROM packs JOIN pack_parts AS part
         ON part.id >= packs.id * ${PARTS} AND part.id < (packs.id + 1) * ${PARTS} WHERE subscription = ?)`,
      subscription,
    );
    this.#db.run('DELETE FROM packs WHERE subscription = ?', subscription);
    this.#tallies.delete(subscription);
  }

  #count(pack: Pack, sign: 1 | -1): void {
    const tally = this.tally(pack.subscription);
    tally[pack.shelf] += sign * pack.count;
    tally.bytes += sign * pack.bytes;
  }
}
