import type { Database } from '../storage/database.ts';
import { accountOf, type Holder } from './order.ts';

const MAX_REMEMBERED = 20_000;

/**
 * The order keys of the events that wait for a retry. A receiver that refuses a share of its events can have
 * hundreds of thousands, so they are rows and not memory. A key is written once, however often its event fails.
 */
export class Holds {
  readonly #db: Database;
  /** Marks that were found held. An event that waits behind one asks about it at every departure. */
  readonly #found = new Set<string>();

  constructor(db: Database) {
    this.#db = db;
  }

  add(subscription: string, keys: Iterable<string>): void {
    for (const key of keys) this.#db.run('INSERT OR IGNORE INTO holds VALUES (?, ?)', subscription, key);
  }

  release(subscription: string, keys: Iterable<string>): void {
    for (const key of keys) {
      this.#db.run('DELETE FROM holds WHERE subscription = ? AND key = ?', subscription, key);
      for (const mark of [key, accountOf(key)]) this.#found.delete(`${subscription} ${mark}`);
    }
  }

  releaseAll(subscription: string): void {
    this.#db.run('DELETE FROM holds WHERE subscription = ?', subscription);
    this.#found.clear();
  }

  /** Undefined if the subscription has no retry. */
  of(subscription: string): Holder | undefined {
    if (!this.#db.one('SELECT 1 FROM holds WHERE subscription = ? LIMIT 1', subscription)) return undefined;
    return { isHeld: (mark) => this.#has(subscription, mark), holdsWholeAccounts: true };
  }

  #has(subscription: string, mark: string): boolean {
    const name = `${subscription} ${mark}`;
    if (this.#found.has(name)) return true;
    // An account's keys all begin with `did/`, and `0` is the character after the slash.
    const [from, to] = mark.includes('/') ? [mark, mark] : [`${mark}/`, `${mark}0`];
    const query = 'SELECT key FROM holds WHERE subscription = ? AND key BETWEEN ? AND ? LIMIT 1';
    if (!this.#db.one(query, subscription, from, to)) return false;
    if (this.#found.size >= MAX_REMEMBERED) this.#found.clear();
    this.#found.add(name);
    return true;
  }
}
