import type { Database } from '../storage/database.ts';
import type { Account, Accounts } from './accounts.ts';

/** In place of a CID: the receiver may or may not have the record. */
export const UNKNOWN = '?';
/** In place of a CID: it was deleted at the receiver, and is to come back with its account. */
export const HIDDEN = '';

type Held = { path: string; cid: string };

/**
 * The path and CID of each record that a mirror has sent. Changes wait in memory for the flush, and so share a
 * transaction with the packs and the cursor. It also keeps what a repair has seen, until its sweep.
 */
export class Ledger {
  readonly #db: Database;
  readonly #accounts: Accounts;
  readonly #changed = new Map<string, [account: number, path: string, cid: string | undefined]>();
  #touched: [account: number, path: string][] = [];

  constructor(db: Database, accounts: Accounts) {
    this.#db = db;
    this.#accounts = accounts;
  }

  get({ id }: Account, path: string): string | undefined {
    const changed = this.#changed.get(`${id} ${path}`);
    return changed
      ? changed[2]
      : this.#db.one<Held>('SELECT cid FROM ledger WHERE account = ? AND path = ?', id, path)?.cid;
  }

  /** `before` is what `get` gave. */
  set(account: Account, path: string, before: string | undefined, cid: string | undefined): void {
    if (cid === before) return;
    this.#changed.set(`${account.id} ${path}`, [account.id, path, cid]);
    const more = Number(Boolean(cid)) - Number(Boolean(before));
    if (more !== 0) this.#accounts.update(account, { records: account.records + more });
  }

  /** The stream has spoken of this record since the repair began, so the repair leaves it alone. */
  touch({ id }: Account, path: string): void {
    this.#touched.push([id, path]);
  }

  /** This and all below are for use within a flush. */
  isTouched({ id, comparing }: Account, path: string): boolean {
    return comparing === 'touched' && !!this.#db.one('SELECT 1 FROM touched WHERE account = ? AND path = ?', id, path);
  }

  /** One row for a whole page: marking each record would write the ledger anew at every repair. */
  noteListed({ id }: Account, paths: string[]): void {
    if (paths.length === 0) return;
    const page = '(SELECT coalesce(max(page), 0) + 1 FROM listed WHERE account = ?1)';
    this.#db.run(`INSERT INTO listed VALUES (?1, ${page}, ?2)`, id, JSON.stringify(paths));
  }

  forgetListing({ id }: Account): void {
    this.save();
    for (const table of ['listed', 'touched']) this.#db.run(`DELETE FROM ${table} WHERE account = ?`, id);
  }

  /** An account's records, or those that are neither listed nor touched. */
  some({ id }: Account, which: 'all' | 'shown' | 'unlisted', limit: number): Held[] {
    this.save();
    const conditions = {
      all: '',
      shown: `AND cid != '${HIDDEN}'`,
      unlisted: `AND path NOT IN (SELECT value FROM listed, json_each(paths) WHERE account = ?1)
                 AND path NOT IN (SELECT path FROM touched WHERE account = ?1)`,
    };
    return this.#db.all(`SELECT path, cid FROM ledger WHERE account = ?1 ${conditions[which]} LIMIT ?2`, id, limit);
  }

  /** Without a word to the receiver: of one account, or of all. */
  drop(subscription: string, did?: string): void {
    this.save();
    this.#accounts.save();
    const ids = `SELECT id FROM accounts WHERE subscription = ? ${did ? 'AND did = ?' : ''}`;
    for (const table of ['ledger', 'listed', 'touched']) {
      this.#db.run(`DELETE FROM ${table} WHERE account IN (${ids})`, subscription, ...(did ? [did] : []));
    }
  }

  save(): void {
    // By account, as the table is: a large ledger does not fit SQLite's cache, which would drop pages that are needed again.
    for (const [account, path, cid] of [...this.#changed.values()].sort(([a], [b]) => a - b)) {
      if (cid === undefined) this.#db.run('DELETE FROM ledger WHERE account = ? AND path = ?', account, path);
      else this.#db.run('INSERT OR REPLACE INTO ledger VALUES (?, ?, ?)', account, path, cid);
    }
    for (const row of this.#touched) this.#db.run('INSERT OR IGNORE INTO touched VALUES (?, ?)', ...row);
    this.#changed.clear();
    this.#touched = [];
  }
}
