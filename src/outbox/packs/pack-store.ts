import { joinInParts, lengthOf } from '../../base/utf8.ts';
import type { Database } from '../../storage/database.ts';
import { AS_SEVERAL_ROWS } from '../../storage/room.ts';
import { KEEP_NOTHING, KeptPacks } from './kept-packs.ts';
import {
  compressPack,
  decodePack,
  type Entry,
  encodePack,
  IDS_A_MS,
  indexText,
  type Listed,
  listedIn,
  PARTS,
} from './pack.ts';
import { type OpenPack, RecentPacks } from './recent-packs.ts';

export type WaitingCategory = 'live' | 'backfill';
export type Category = WaitingCategory | 'dead';

/** In place of a time: the pack is in the subscription's line, or in a side line. */
export const [IN_LINE, ASIDE] = [0, -1];

export interface Pack {
  id: number;
  subscription: string;
  category: Category;
  /** For a retry, when it is due. For dead letters, when they died. */
  dueMs: number;
  /** Its place among the packs of both waiting categories. */
  position: number;
  attempts: number;
  /** Finished entries included. */
  count: number;
  /** Before compression. */
  bytes: number;
  oldestUs: number;
  /** Since when its oldest event has waited here. */
  storedMs: number;
  /** The key that its side line is stored under. */
  mark: string | null;
  /** By compression. */
  savedBytes: number;
}

export type Placement = Pick<Pack, 'subscription' | 'category'> &
  Partial<Pick<Pack, 'dueMs' | 'position' | 'attempts' | 'mark'>>;
/** Unfinished events in each category, those of them that are retries or in side lines, and the sizes of all packs. */
export type Tally = Record<Category | 'aside' | 'bytes' | 'savedBytes', number>;
/** The finished entries of packs that are partly done: by pack, the start and the end of each run. */
export type PackProgress = Record<number, number[]>;

/** A row holds 2 MB. */
const PART_BYTES = 1_500_000;
/** A smaller pack is a few pages either way. */
const COMPRESSED_BYTES = 32_000;

/**
 * Reads and writes the outbox's rows. A pack is never changed: its entries are ticked off, and it is deleted after the
 * last.
 */
export class PackStore {
  readonly kept: KeptPacks;
  readonly #db: Database;
  readonly #tallies = new Map<string, Tally>();
  readonly #recent = new RecentPacks();
  readonly #finished = new Map<number, { subscription: string; flags: Uint8Array; count: number; moved: number }>();
  /** It follows the clock. A report can outlive a restart, and must not meet another pack under the same id. */
  lastId = Date.now() * IDS_A_MS;
  #nextPosition = 0;
  #frontPosition = 0;

  constructor(db: Database, progress: PackProgress[] = [], keeping = KEEP_NOTHING) {
    this.#db = db;
    this.kept = new KeptPacks(db, keeping, () => this.databaseBytes);
    const groups = db.all<Pack & { front: number }>(
      `SELECT subscription, category, dueMs != 0 AS dueMs, sum(count) AS count, sum(bytes) AS bytes, max(id) AS id,
              sum(savedBytes) AS savedBytes, min(position) AS front, max(position + count) AS position FROM packs GROUP BY 1, 2, 3`,
    );
    for (const group of groups) {
      this.#count(group, group.count, 1);
      this.lastId = Math.max(this.lastId, group.id);
      this.#nextPosition = Math.max(this.#nextPosition, Math.ceil(group.position));
      this.#frontPosition = Math.min(this.#frontPosition, Math.floor(group.front));
    }
    const lastPart = db.one<{ id: number | null }>('SELECT max(id) AS id FROM pack_parts')?.id ?? 0;
    this.lastId = Math.max(this.lastId, Math.floor(lastPart / PARTS));
    for (const [id, runs] of progress.flatMap(Object.entries)) {
      const pack = this.find('id = ?', Number(id));
      for (let run = 0; pack && run < runs.length; run += 2)
        for (let index = runs[run]; index < runs[run + 1]; index++) this.finish(pack, index);
    }
  }

  tally(subscription: string): Tally {
    const tally = this.#tallies.get(subscription) ?? {
      live: 0,
      backfill: 0,
      dead: 0,
      aside: 0,
      bytes: 0,
      savedBytes: 0,
    };
    this.#tallies.set(subscription, tally);
    return tally;
  }

  /** As if nothing that waits were compressed: events that fail are stored again a few at a time, at their full size. */
  get databaseBytes(): number {
    return this.#tallies.values().reduce((sum, { savedBytes }) => sum + savedBytes, this.#db.bytes);
  }

  /** A position before all others. */
  front(): number {
    return --this.#frontPosition;
  }

  /** Without a position, the pack goes to the back of the line. */
  insert(placement: Placement, entries: Entry[]): Pack {
    const { subscription, category, dueMs = IN_LINE, attempts = 0, mark = null } = placement;
    const { position = this.#nextPosition } = placement;
    const pieces = encodePack(entries, subscription);
    const oldestUs = entries.reduce((oldest, entry) => Math.min(oldest, entry.timeUs), Number.MAX_SAFE_INTEGER);
    const storedMs = entries.reduce((oldest, entry) => Math.min(oldest, entry.storedMs), Number.MAX_SAFE_INTEGER);
    this.lastId = Math.max(this.lastId + 1, Math.floor(Date.now() * IDS_A_MS));
    const [id, count, bytes] = [this.lastId, entries.length, lengthOf(pieces)];
    const short = bytes >= COMPRESSED_BYTES && bytes <= PART_BYTES ? compressPack(pieces, subscription) : undefined;
    const savedBytes = bytes - (short?.length ?? bytes);
    const place = { id, subscription, category, dueMs, position, attempts };
    const pack = { ...place, count, bytes, oldestUs, storedMs, mark, savedBytes };
    this.#nextPosition = Math.max(this.#nextPosition, Math.ceil(position + count));
    this.kept.trim(Date.now(), bytes - savedBytes);
    this.#db.run('INSERT INTO packs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)', ...Object.values(pack));
    let row = id * PARTS;
    for (const part of short ? [short] : joinInParts(pieces, PART_BYTES)) {
      this.#db.run(`INSERT INTO pack_parts SELECT ?, ? ${AS_SEVERAL_ROWS}`, row++, part.buffer as ArrayBuffer);
      // Behind a backlog it would only push out the packs that are about to leave.
      if (bytes <= PART_BYTES && this.#recent.hasRoom(this.tally(subscription).bytes + bytes))
        this.#recent.add(id, { bytes, data: part, entries });
    }
    this.#count(pack, count, 1);
    return pack;
  }

  /**
   * Ticks off an entry. That is stored with `progressOf`, which must be saved in the same transaction. A pack whose
   * entries have all `moved` to others has no body to keep.
   */
  finish(pack: Pack, index: number, moved = false): void {
    const { id, subscription } = pack;
    const finished = this.#finished.get(id) ?? { subscription, flags: new Uint8Array(pack.count), count: 0, moved: 0 };
    if (finished.count === 0) this.#finished.set(id, finished);
    finished.flags[index] = 1;
    this.#count(pack, -1, 0);
    finished.moved += Number(moved);
    if (++finished.count === pack.count) this.remove(pack, finished.moved < pack.count);
  }

  isFinished({ id }: Pack, index: number): boolean {
    return this.#finished.get(id)?.flags[index] === 1;
  }

  progressOf(id: string): PackProgress {
    const progress: PackProgress = {};
    for (const [pack, { subscription, flags }] of this.#finished) {
      if (subscription !== id) continue;
      const runs: number[] = [];
      for (let index = 0; index <= flags.length; index++) if ((flags[index] ?? 0) !== runs.length % 2) runs.push(index);
      progress[pack] = runs;
    }
    return progress;
  }

  remove(pack: Pack, keepsBodies = false): void {
    if (keepsBodies) this.kept.add({ ...pack, bytes: pack.bytes - pack.savedBytes }, Date.now());
    else this.kept.discard(pack.id);
    this.#db.run('DELETE FROM packs WHERE id = ?', pack.id);
    this.#recent.delete(pack.id);
    this.#count(pack, (this.#finished.get(pack.id)?.count ?? 0) - pack.count, -1);
    this.#finished.delete(pack.id);
  }

  /** Keeps only `entries` in the pack's place. */
  rewrite(pack: Pack, entries: Entry[]): void {
    this.remove(pack);
    if (entries.length > 0) this.insert(pack, entries);
  }

  /** As it is stored. */
  open({ id, bytes }: Pick<Pack, 'id' | 'bytes'>): OpenPack {
    const recent = this.#recent.get(id);
    if (recent) return recent;
    const data = bytes > PART_BYTES ? new Uint8Array(bytes) : this.#part(id, 0);
    // A part at a time, so that a large pack is not in memory twice.
    for (let index = 0; bytes > PART_BYTES && index * PART_BYTES < bytes; index++)
      data.set(this.#part(id, index), index * PART_BYTES);
    return this.#recent.add(id, { bytes, data });
  }

  /** All of its entries. */
  read(pack: Pack): Entry[] {
    const open = this.open(pack);
    open.entries ??= decodePack(open.data);
    return open.entries;
  }

  /** The same, without expanding their bodies or reading a large one. */
  listed(pack: Pack): Listed[] {
    if (pack.bytes > PART_BYTES && pack.count === 1) return listedIn(this.#part(pack.id, 0));
    const { entries, data } = this.open(pack);
    return entries ?? listedIn(data);
  }

  unfinished(pack: Pack): Entry[] {
    return this.read(pack).filter((_, index) => !this.isFinished(pack, index));
  }

  /** The first pack that meets a condition, which may end with an order. */
  find(condition: string, ...bindings: SqlStorageValue[]): Pack | undefined {
    return this.#db.one(`SELECT * FROM packs WHERE ${condition} LIMIT 1`, ...bindings);
  }

  /** The first pack of each waiting category that has events. */
  firsts(subscription: string, condition: string, ...bindings: SqlStorageValue[]): Pack[] {
    const categories = (['live', 'backfill'] as const).filter((category) => this.tally(subscription)[category] > 0);
    const where = `subscription = ? AND category = ? AND ${condition}`;
    return categories.flatMap((category) => this.find(where, subscription, category, ...bindings) ?? []);
  }

  /** Since when a subscription's oldest event has waited, by the front of its line and its oldest retry. */
  oldestMs(subscription: string): number | null {
    const conditions = ['dueMs = 0 ORDER BY position', `category != 'dead' AND dueMs > 0 ORDER BY storedMs`];
    const packs = conditions.flatMap((condition) => this.firsts(subscription, condition));
    return packs.length > 0 ? Math.min(...packs.map(({ storedMs }) => storedMs)) : null;
  }

  /** Dead packs from this id on, oldest first. Each is read as it is reached, so the caller may change them. */
  *dead(subscription: string | undefined, fromId = 0): Generator<Pack> {
    const next = (id: number) =>
      this.#db.one<Pack>(
        `SELECT * FROM packs INDEXED BY dead_packs
         WHERE category = 'dead' AND id >= ?1 AND (?2 IS NULL OR subscription = ?2) ORDER BY id LIMIT 1`,
        id,
        subscription ?? null,
      );
    const { lastId } = this;
    for (let pack = next(fromId); pack && pack.id <= lastId; pack = next(pack.id + 1)) yield pack;
  }

  /** It stops after the pack that takes it past `maxBytes`. */
  *newestFirst(subscription: string | undefined, maxBytes = Number.POSITIVE_INFINITY, fromId = this.lastId) {
    if (subscription !== undefined && !this.#tallies.get(subscription)?.bytes) return;
    const next = (id: number) =>
      this.find('id <= ?1 AND (?2 IS NULL OR subscription = ?2) ORDER BY id DESC', id, subscription ?? null);
    let bytes = 0;
    for (let pack = next(fromId); pack && bytes <= maxBytes; pack = next(pack.id - 1)) {
      bytes += pack.bytes;
      yield pack;
    }
  }

  /** Whether its index, which is in its first part, holds this text. */
  mayHold({ id }: Pick<Pack, 'id'>, text: string): boolean {
    return !text || indexText(this.#part(id, 0)).includes(text);
  }

  /** For the key of a retry that is no more. Its side line may then go on. */
  releaseHold(subscription: string, key: string): void {
    this.#db.run('DELETE FROM holds WHERE subscription = ? AND key = ?', subscription, key);
  }

  removeAll(subscription: string): void {
    this.kept.forget(subscription);
    this.#db.run(
      `DELETE FROM pack_parts WHERE id IN (
         SELECT part.id FROM packs JOIN pack_parts AS part
         ON part.id >= packs.id * ${PARTS} AND part.id < (packs.id + 1) * ${PARTS} WHERE subscription = ?)`,
      subscription,
    );
    for (const table of ['packs', 'holds']) this.#db.run(`DELETE FROM ${table} WHERE subscription = ?`, subscription);
    for (const [id, finished] of this.#finished) if (finished.subscription === subscription) this.#finished.delete(id);
    this.#tallies.delete(subscription);
  }

  #part(id: number, index: number): Uint8Array {
    const row = this.#db.one<{ data: ArrayBuffer }>('SELECT data FROM pack_parts WHERE id = ?', id * PARTS + index);
    return new Uint8Array(row?.data ?? []);
  }

  #count({ subscription, category, dueMs, bytes, savedBytes }: Pack, events: number, packs: -1 | 0 | 1): void {
    const tally = this.tally(subscription);
    tally[category] += events;
    tally.bytes += packs * bytes;
    tally.savedBytes += packs * savedBytes;
    if (category !== 'dead' && dueMs !== IN_LINE) tally.aside += events;
  }
}
