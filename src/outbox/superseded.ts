import type { Database } from '../storage/database.ts';
import type { Entry } from './pack.ts';

/** Keeps a backfilled copy from arriving after a live update or delete of the same record, by dropping the copy. */
export class Superseded {
  readonly #db: Database;
  readonly #tracked: Set<string>;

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
  }

  /** The copies that may still go. */
  clear(subscription: string, copies: Entry[]): Entry[] {
    const rows = this.#db.all<{ uri: string }>(
      'SELECT uri FROM superseded WHERE subscription = ? AND uri IN (SELECT value FROM json_each(?))',
      subscription,
      JSON.stringify(copies.map(({ uri }) => uri)),
    );
    const changed = new Set<string | undefined>(rows.map(({ uri }) => uri));
    return copies.filter(({ uri }) => !changed.has(uri));
  }
}
