import { joinInParts, lengthOf } from '../base/utf8.ts';
import type { Database } from '../storage/database.ts';
import { AS_SEVERAL_ROWS } from '../storage/room.ts';
import { Holds } from './holds.ts';
import { decodePack, type Entry, encodePack, MAX_PACK_BYTES } from './pack.ts';
import { RecentPacks } from './recent-packs.ts';

export type WaitingShelf = 'live' | 'backfill';
export type Shelf = WaitingShelf | 'dead';

export interface Pack {
  id: number;
  subscription: string;
  shelf: Shelf;
  /** 0 for a pack in the line, and otherwise when it is retried. On the dead shelf: when it died. */
  dueMs: number;
  /** Its place in the line, which both waiting shelves share. */
  position: number;
  attempts: number;
  count: number;
  bytes: number;
  oldestUs: number;
  /** Since when its oldest event has waited here. */
  storedMs: number;
}

export type Placement = Pick<Pack, 'subscription' | 'shelf'> & Partial<Pick<Pack, 'dueMs' | 'position' | 'attempts'>>;
export type Part = { placement: Placement; entries: Entry[] };
export type Tally = Record<Shelf | 'bytes', number>;

/** Due at once, yet not in the line: kept apart from other packs. */
export const DUE_NOW = 1;
// A row holds 2 MB. Part n of pack p has the id p × PARTS + n, which spares an index.
const PART_BYTES = 1_500_000;
const PARTS = 16;
const NOT_FLYING = 'id NOT IN (SELECT pack FROM flights)';
const IN_LINE = 'subscription = ? AND shelf = ? AND dueMs = 0';
/** Events that come back go to the front of the line, so the oldest may stand behind a few packs. */
const FRONT_PACKS = 10;

const isRetry = ({ shelf, dueMs = 0 }: Placement) => shelf !== 'dead' && dueMs > 0;
const keysOf = (entries: Entry[]) => new Set(entries.map(({ key }) => key));

/** The outbox's rows, and a running count of what each subscription has in them. */
export class PackStore {
  readonly holds: Holds;
  readonly #db: Database;
  readonly #tallies = new Map<string, Tally>();
  readonly #recent = new RecentPacks();
  #nextId = 1;
  #nextPosition = 0;
  #frontPosition = 0;

  constructor(db: Database) {
    this.#db = db;
    this.holds = new Holds(db);
    const groups = db.all<Pack & { front: number }>(
      `SELECT subscription, shelf, sum(count) AS count, sum(bytes) AS bytes, max(id) AS id,
              min(position) AS front, max(position + count) AS position FROM packs GROUP BY subscription, shelf`,
    );
    for (const group of groups) {
      this.#count(group, 1);
      this.#nextId = Math.max(this.#nextId, group.id + 1);
      this.#nextPosition = Math.max(this.#nextPosition, group.position);
      this.#frontPosition = Math.min(this.#frontPosition, group.front);
    }
  }

  tally(subscription: string): Tally {
    const tally = this.#tallies.get(subscription) ?? { live: 0, backfill: 0, dead: 0, bytes: 0 };
    this.#tallies.set(subscription, tally);
    return tally;
  }

  /** A position before all others. */
  front(): number {
    return --this.#frontPosition;
  }

  /** Without a position, the pack goes to the back of the line. */
  insert(placement: Placement, entries: Entry[]): Pack {
    const { subscription, shelf, dueMs = 0, attempts = 0, position = this.#nextPosition } = placement;
    const pieces = encodePack(entries);
    const oldestUs = entries.reduce((oldest, entry) => Math.min(oldest, entry.timeUs), Number.MAX_SAFE_INTEGER);
    const storedMs = entries.reduce((oldest, entry) => Math.min(oldest, entry.storedMs), Number.MAX_SAFE_INTEGER);
    const [id, count, bytes] = [this.#nextId++, entries.length, lengthOf(pieces)];
    const pack = { id, subscription, shelf, dueMs, position, attempts, count, bytes, oldestUs, storedMs };
    this.#nextPosition = Math.max(this.#nextPosition, position + count);
    this.#db.run('INSERT INTO packs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)', ...Object.values(pack));
    let row = id * PARTS;
    for (const part of joinInParts(pieces, PART_BYTES)) {
      this.#db.run(`INSERT INTO pack_parts SELECT ?, ? ${AS_SEVERAL_ROWS}`, row++, part.buffer as ArrayBuffer);
      // Behind a backlog it would only push out the packs that are about to leave.
      if (part.length === bytes && this.tally(subscription).bytes <= MAX_PACK_BYTES) this.#recent.add(id, part);
    }
    if (isRetry(pack)) this.holds.add(subscription, keysOf(entries));
    this.#count(pack, 1);
    return pack;
  }

  /** Not for a retry, whose keys would stay held: `replace` that. */
  remove(pack: Pack): void {
    this.#db.run('DELETE FROM packs WHERE id = ?', pack.id);
    this.#db.run('DELETE FROM pack_parts WHERE id >= ? AND id < ?', pack.id * PARTS, (pack.id + 1) * PARTS);
    this.#recent.delete(pack.id);
    this.#count(pack, -1);
  }

  /** Puts parts of a pack in its stead, and returns those that are not empty. */
  replace(pack: Pack, parts: Part[]): Pack[] {
    if (isRetry(pack)) {
      const kept = keysOf(parts.flatMap(({ placement, entries }) => (isRetry(placement) ? entries : [])));
      this.holds.release(pack.subscription, keysOf(this.entries(pack)).difference(kept));
    }
    this.remove(pack);
    return parts.flatMap(({ placement, entries }) => (entries.length > 0 ? [this.insert(placement, entries)] : []));
  }

  /** Keeps only `entries` in the pack's place. */
  rewrite(pack: Pack, entries: Entry[]): Pack | undefined {
    return this.replace(pack, [{ placement: pack, entries }])[0];
  }

  data({ id, bytes }: Pack): Uint8Array {
    const recent = this.#recent.get(id);
    if (recent) return recent;
    const data = bytes > PART_BYTES ? new Uint8Array(bytes) : this.#part(id, 0);
    // A part at a time, so that a large pack is not in memory twice.
    for (let index = 0; bytes > PART_BYTES && index * PART_BYTES < bytes; index++)
      data.set(this.#part(id, index), index * PART_BYTES);
    this.#recent.add(id, data);
    return data;
  }

  entries(pack: Pack): Entry[] {
    return decodePack(this.data(pack));
  }

  /** The first pack in the line beyond a position, on one shelf or on either. */
  nextInLine(subscription: string, shelf?: WaitingShelf, afterPosition = Number.MIN_SAFE_INTEGER): Pack | undefined {
    const query = `SELECT * FROM packs WHERE ${IN_LINE} AND position > ? AND ${NOT_FLYING} ORDER BY position LIMIT 1`;
    return (shelf ? [shelf] : this.#waitingShelves(subscription))
      .flatMap((name) => this.#db.all<Pack>(query, subscription, name, afterPosition))
      .sort((a, b) => a.position - b.position)[0];
  }

  /** The events in so many packs of the line, from this one on. */
  inLineFrom({ subscription, shelf, position }: Pack, packs: number): number {
    const query = `SELECT count FROM packs WHERE ${IN_LINE} AND position >= ? ORDER BY position LIMIT ?`;
    const rows = this.#db.all<Pack>(query, subscription, shelf, position, packs);
    return rows.reduce((sum, { count }) => sum + count, 0);
  }

  /** Since when a subscription's oldest event has waited, by the front of its line and its oldest retry. */
  oldestMs(subscription: string): number | null {
    const front = `SELECT storedMs FROM packs WHERE ${IN_LINE} ORDER BY position LIMIT ${FRONT_PACKS}`;
    const retry = `SELECT storedMs FROM packs INDEXED BY retries_by_age
      WHERE subscription = ? AND shelf = ? AND shelf != 'dead' AND dueMs > 0 ORDER BY storedMs LIMIT 1`;
    const rows = this.#waitingShelves(subscription).flatMap((shelf) =>
      [front, retry].flatMap((query) => this.#db.all<Pack>(query, subscription, shelf)),
    );
    return rows.length > 0 ? Math.min(...rows.map(({ storedMs }) => storedMs)) : null;
  }

  /** The next pack to retry that is not in flight, whether due yet or not. */
  retry(subscription: string, shelf: WaitingShelf, inStreamOrder: boolean): Pack | undefined {
    return this.#db.one(
      `SELECT * FROM packs WHERE subscription = ? AND shelf = ? AND dueMs > 0 AND ${NOT_FLYING}
       ORDER BY ${inStreamOrder ? '' : 'dueMs,'} position LIMIT 1`,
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

  *newestFirst(subscription: string | undefined, fromId: number): Generator<Pack> {
    const next = (id: number) =>
      this.#db.one<Pack>(
        'SELECT * FROM packs NOT INDEXED WHERE id <= ?1 AND (?2 IS NULL OR subscription = ?2) ORDER BY id DESC LIMIT 1',
        id,
        subscription ?? null,
      );
    for (let pack = next(fromId); pack; pack = next(pack.id - 1)) yield pack;
  }

  /** Whether its first part, which has its index, holds this text. */
  mayHold({ id }: Pack, text: string): boolean {
    return (
      !text ||
      !!this.#db.one('SELECT 1 FROM pack_parts WHERE id = ? AND instr(data, CAST(? AS BLOB))', id * PARTS, text)
    );
  }

  /** Without reading the rest of a large pack. */
  firstPart({ id }: Pack): Uint8Array {
    return this.#recent.get(id) ?? this.#part(id, 0);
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
    this.holds.releaseAll(subscription);
    this.#tallies.delete(subscription);
  }

  #part(id: number, index: number): Uint8Array {
    const row = this.#db.one<{ data: ArrayBuffer }>('SELECT data FROM pack_parts WHERE id = ?', id * PARTS + index);
    return new Uint8Array(row?.data ?? []);
  }

  #waitingShelves(subscription: string): WaitingShelf[] {
    return (['live', 'backfill'] as const).filter((shelf) => this.tally(subscription)[shelf] > 0);
  }

  #count(pack: Pack, sign: 1 | -1): void {
    const tally = this.tally(pack.subscription);
    tally[pack.shelf] += sign * pack.count;
    tally.bytes += sign * pack.bytes;
  }
}
