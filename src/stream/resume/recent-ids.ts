import type { Database } from '../../storage/database.ts';
import { IdQueue } from './id-queue.ts';

const WINDOW_US = 60_000_000;
/** Above a minute of the network's record surge, and about 10 MB. */
const MAX_IDS = 150_000;

interface Chunk {
  id: number;
  timeUs: number;
  count: number;
}

/**
 * Remembers the ids of the events taken in the last minute of stream time, as one row for each flush. A new row takes
 * the place of one that has expired, since a delete would be billed as another write.
 *
 * The guarantee: a rewind delivers nothing twice, because it goes back less far than this remembers. If the socket
 * drops at 12:00:40, reading resumes at 12:00:35, or at 12:00:10 on another host. The ids since 11:59:40 are here.
 */
export class RecentIds {
  readonly #db: Database;
  #ids = new IdQueue();
  #chunks: Chunk[];
  #unsaved: string[] = [];
  #lastId: number;

  constructor(db: Database) {
    this.#db = db;
    const rows = db.all<{ id: number; timeUs: number; ids: string }>('SELECT * FROM seen ORDER BY timeUs, id');
    this.#lastId = rows.reduce((last, { id }) => Math.max(last, id), 0);
    this.#chunks = rows.map(({ ids, ...row }) => ({
      ...row,
      count: ids.split(' ').filter((id) => this.#ids.add(id)).length,
    }));
  }

  /** False if the id was already there. */
  add(id: string): boolean {
    if (!this.#ids.add(id)) return false;
    this.#unsaved.push(id);
    return true;
  }

  /** The stream time from which the ids are known to be complete. */
  completeFromUs(newestUs: number): number {
    return this.#ids.size > MAX_IDS * 0.9 ? newestUs : newestUs - WINDOW_US;
  }

  /** `writtenUs` is as far back as a replay may start, less the window. */
  save(newestUs: number, writtenUs = newestUs): void {
    if (this.#unsaved.length === 0) return;
    const freed: number[] = [];
    for (let oldest = this.#chunks[0]; oldest; oldest = this.#chunks[0]) {
      if (oldest.timeUs >= writtenUs - WINDOW_US && this.#ids.size <= MAX_IDS) break;
      this.#ids.forgetOldest(oldest.count);
      freed.push(oldest.id);
      this.#chunks.shift();
    }
    const chunk = { id: freed.pop() ?? ++this.#lastId, timeUs: newestUs, count: this.#unsaved.length };
    for (const id of freed) this.#db.run('DELETE FROM seen WHERE id = ?', id);
    this.#db.run('INSERT OR REPLACE INTO seen VALUES (?, ?, ?)', chunk.id, chunk.timeUs, this.#unsaved.join(' '));
    this.#chunks.push(chunk);
    this.#unsaved = [];
  }

  clear(): void {
    this.#db.run('DELETE FROM seen');
    this.#ids = new IdQueue();
    this.#chunks = [];
    this.#unsaved = [];
  }
}
