import type { Database } from '../../storage/database.ts';
import { HEAD_BYTES, headOf, IDS_A_MS, PARTS } from './pack.ts';

/** Bounds what a search reads, and what a restart does. */
const MAX_PACKS = 5000;

export interface Keeping {
  maxBytes: number;
  maxMs: number;
  /** Above this size of the database, nothing is kept. */
  crowdedBytes: number;
}

export const KEEP_NOTHING: Keeping = { maxBytes: 0, maxMs: 0, crowdedBytes: 0 };

export interface KeptPack {
  id: number;
  bytes: number;
  /** These two are in memory alone. After a restart its subscription has to be read, and its age counts from its making. */
  subscription?: string;
  atMs: number;
}

/**
 * Keeps the bodies of events that have been delivered, by putting off the deletion of their pack's bytes. That writes
 * no row that would not be written anyway. A kept pack is rows of `pack_parts` with none in `packs`.
 */
export class KeptPacks {
  readonly #db: Database;
  readonly #keeping: Keeping;
  readonly #databaseBytes: () => number;
  #loaded: KeptPack[] | undefined;
  #bytes = 0;

  constructor(db: Database, keeping: Keeping, databaseBytes: () => number) {
    [this.#db, this.#keeping, this.#databaseBytes] = [db, keeping, databaseBytes];
  }

  /** Call while its row of `packs` is still there. */
  add(pack: Omit<KeptPack, 'atMs'>, nowMs: number): void {
    // One that could never be kept does not push out the others.
    if (pack.bytes > this.#keeping.maxBytes) this.discard(pack.id);
    else {
      this.#all.push({ id: pack.id, bytes: pack.bytes, subscription: pack.subscription, atMs: nowMs });
      this.#bytes += pack.bytes;
      this.trim(nowMs);
    }
  }

  /** Drops what is past a limit. All of it goes if the database is crowded, or lacks room for so many more bytes. */
  trim(nowMs: number, neededBytes = 0): void {
    const [all, { maxBytes, maxMs, crowdedBytes }] = [this.#all, this.#keeping];
    const isInTheWay =
      all.length > 0 && (this.#databaseBytes() + neededBytes > crowdedBytes || !!this.#db.obstacle(neededBytes));
    for (let oldest = all[0]; oldest; oldest = all[0]) {
      if (!isInTheWay && this.#bytes <= maxBytes && all.length <= MAX_PACKS && nowMs - oldest.atMs < maxMs) return;
      this.#bytes -= oldest.bytes;
      this.discard(oldest.id);
      all.shift();
    }
  }

  /** A subscription's, newest first. One that was stored before format 6 may be anyone's. */
  of(subscription: string): KeptPack[] {
    const query = `SELECT substr(data, 1, ${HEAD_BYTES}) AS head FROM pack_parts WHERE id = ?`;
    const read = (id: number) => new Uint8Array(this.#db.one<{ head: ArrayBuffer }>(query, id * PARTS)?.head ?? []);
    for (const pack of this.#all) pack.subscription ??= headOf(read(pack.id)).of ?? '';
    return this.#all.filter((pack) => (pack.subscription || subscription) === subscription).reverse();
  }

  forget(subscription: string): void {
    const own = new Set(this.of(subscription));
    for (const { id } of own) this.discard(id);
    this.#set(this.#all.filter((pack) => !own.has(pack)));
  }

  /** Deletes any pack's bytes. */
  discard(id: number): void {
    this.#db.run('DELETE FROM pack_parts WHERE id >= ? AND id < ?', id * PARTS, (id + 1) * PARTS);
  }

  /** Oldest first. */
  get #all(): KeptPack[] {
    const query = `SELECT id / ${PARTS} AS id, sum(length(data)) AS bytes, id / ${PARTS * IDS_A_MS} AS atMs FROM pack_parts
      WHERE id / ${PARTS} NOT IN (SELECT id FROM packs) GROUP BY 1 ORDER BY 1`;
    return this.#loaded ?? this.#set(this.#db.all<KeptPack>(query));
  }

  #set(packs: KeptPack[]): KeptPack[] {
    this.#loaded = packs;
    this.#bytes = packs.reduce((sum, { bytes }) => sum + bytes, 0);
    return packs;
  }
}
