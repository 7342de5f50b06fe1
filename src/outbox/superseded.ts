import type { Database } from '../storage/database.ts';
import type { Entry } from './pack.ts';

/**
 * Keeps a backfilled copy from arriving after a live update or delete of the same record. A copy that has not gone
 * yet is dropped. If it is being sent at that moment, live events wait for it instead.
 */
export class Superseded {
  readonly #db: Database;
  readonly #tracked: Set<string>;
  /** The records in each subscription's claimed backfill pack. */
  readonly #sending = new Map<string, { uris: Set<string | undefined>; clash: boolean }>();

  constructor(db: Database) {
    this.#db = db;
    this.#tracked = new Set(db.load<string[]>('superseded'));
  }

  tracked(): string[] {
    return [...this.#tracked];
  }

  track(subscription: string): void {
    this.#db.save('superseded', [...this.#tracked.add(subscription)]);
  }

  forget(subscription: string): void {
    this.#tracked.delete(subscription);
    this.#db.run('DELETE FROM superseded WHERE subscription = ?', subscription);
    this.#db.save('superseded', this.tracked());
  }

  changedLive(subscription: string, uri: string): void {
    if (!this.#tracked.has(subscription) || uri.length > 3000) return;
    this.#db.run('INSERT OR IGNORE INTO superseded VALUES (?, ?)', subscription, uri);
    const sending = this.#sending.get(subscription);
    if (sending?.uris.has(uri)) sending.clash = true;
  }

  /** The copies that may still go, which from now count as being sent. */
  clear(subscription: string, copies: Entry[]): Entry[] {
    const rows = this.#db.all<{ uri: string }>(
      'SELECT uri FROM superseded WHERE subscription = ? AND uri IN (SELECT value FROM json_each(?))',
      subscription,
      JSON.stringify(copies.map(({ uri }) => uri)),
    );
    const changed = new Set<string | undefined>(rows.map(({ uri }) => uri));
    const kept = copies.filter(({ uri }) => !changed.has(uri));
    this.#sending.set(subscription, { uris: new Set(kept.map(({ uri }) => uri)), clash: false });
    return kept;
  }

  /** For a subscription with a claimed backfill pack. After a restart its records are unknown, so it may clash. */
  holdsLive(subscription: string): boolean {
    return this.#sending.get(subscription)?.clash ?? true;
  }
}
