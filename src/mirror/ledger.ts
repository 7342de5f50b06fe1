import type { Database } from '../storage/database.ts';
import type { Account, Accounts } from './accounts.ts';

/** In place of a CID: the receiver may or may not have the record. */
export const UNKNOWN = '?';
/** In place of a CID: it was deleted at the receiver, and is to come back with its account. */
export const HIDDEN = '';
/** In place of a CID: it is deleted, and the row stays so that nothing older brings it back. */
export const GONE = '-';

export interface LedgerRow {
  cid: string;
  /** That of the commit that was sent; for a copy, the latest that it can be of. Null if it is not known. */
  rev: string | null;
}

/** The CID that the receiver has or may have. */
export const heldIn = (row: LedgerRow | undefined): string | undefined =>
  row?.cid && row.cid !== GONE ? row.cid : undefined;

const rkeyOf = (path: string) => path.slice(path.indexOf('/') + 1);

/**
 * Stores what a mirror's receiver will hold once the outbox is empty: the path, CID and rev of each record. It also
 * keeps the paths that a read has seen, until its sweep.
 *
 * The guarantee: the ledger changes only together with the event that makes the same change at the receiver. Both wait
 * in memory for the flush, which stores them in one transaction with the cursor. So to compare an account's records
 * with the ledger is to compare them with the receiver:
 *
 *   The ledger has a=1, b=1. The stream misses three commits, and the PDS now has a=2, c=1.
 *   A read finds a=2, which differs: an update is sent, and the ledger has a=2.
 *   It finds c=1, which is new: a create is sent.
 *   It ends without having seen b: the sweep sends a delete. A second read would send nothing.
 */
export class Ledger {
  readonly #db: Database;
  readonly #accounts: Accounts;
  readonly #changed = new Map<string, [account: number, path: string, row: LedgerRow | undefined]>();
  readonly #listed = new Map<number, string[]>();

  constructor(db: Database, accounts: Accounts) {
    this.#db = db;
    this.#accounts = accounts;
  }

  get({ id, lastRkey }: Account, path: string): LedgerRow | undefined {
    // Most rkeys are times, so a new record is known to have no row without a query.
    if (lastRkey !== undefined && rkeyOf(path) > lastRkey) return undefined;
    const changed = this.#changed.get(`${id} ${path}`);
    return changed ? changed[2] : this.#db.one('SELECT cid, rev FROM ledger WHERE account = ? AND path = ?', id, path);
  }

  /** `before` is what `get` gave. */
  set(account: Account, path: string, before: LedgerRow | undefined, row: LedgerRow | undefined): void {
    if (row?.cid === before?.cid && row?.rev === before?.rev) return;
    this.#changed.set(`${account.id} ${path}`, [account.id, path, row]);
    const more = Number(Boolean(heldIn(row))) - Number(Boolean(heldIn(before)));
    const isLast = row && account.lastRkey !== undefined && rkeyOf(path) > account.lastRkey;
    if (more !== 0 || isLast)
      this.#accounts.update(account, {
        records: account.records + more,
        lastRkey: isLast ? rkeyOf(path) : account.lastRkey,
      });
  }

  /** One row for a whole flush: marking each record would write the ledger anew at every repair. */
  noteListed({ id }: Account, paths: string[]): void {
    if (paths.length > 0) this.#listed.set(id, (this.#listed.get(id) ?? []).concat(paths));
  }

  /** This and all below are for use within a flush. */
  forgetListing({ id }: Account): void {
    this.#listed.delete(id);
    this.#db.run('DELETE FROM listed WHERE account = ?', id);
  }

  /** Some of an account's rows, or of those that are not hidden. */
  some({ id }: Account, which: 'all' | 'shown', limit: number): (LedgerRow & { path: string })[] {
    this.save();
    const condition = which === 'shown' ? `AND cid != '${HIDDEN}'` : '';
    return this.#db.all(`SELECT path, cid, rev FROM ledger WHERE account = ? ${condition} LIMIT ?`, id, limit);
  }

  /** The paths after this one that a read has not seen. */
  unlisted({ id }: Account, afterPath: string, limit: number): string[] {
    this.save();
    const query = `SELECT path FROM ledger WHERE account = ?1 AND path > ?2
      AND path NOT IN (SELECT value FROM listed, json_each(paths) WHERE account = ?1) ORDER BY path LIMIT ?3`;
    return this.#db.all<{ path: string }>(query, id, afterPath, limit).map(({ path }) => path);
  }

  /** The URIs of a subscription's rows after this one. It may be called at any time, and leaves out what is not saved. */
  uris(subscription: string, { did, path }: { did: string; path: string }, limit: number): string[] {
    const some = (condition: string, count: number, ...bindings: string[]) =>
      this.#db.all<{ uri: string }>(
        `SELECT 'at://' || did || '/' || path AS uri FROM accounts CROSS JOIN ledger ON account = id
         WHERE subscription = ? AND ${condition} ORDER BY did, path LIMIT ?`,
        ...[subscription, ...bindings, count],
      );
    const rest = some('did = ? AND path > ?', limit, did, path);
    return [...rest, ...some('did > ?', limit - rest.length, did)].map(({ uri }) => uri);
  }

  /** Without a word to the receiver: of one account, or of all. */
  drop(subscription: string, did?: string): void {
    this.save();
    this.#accounts.save();
    const ids = `SELECT id FROM accounts WHERE subscription = ? ${did ? 'AND did = ?' : ''}`;
    for (const table of ['ledger', 'listed']) {
      this.#db.run(`DELETE FROM ${table} WHERE account IN (${ids})`, subscription, ...(did ? [did] : []));
    }
  }

  save(): void {
    // By account, as the table is: a large ledger does not fit SQLite's cache, which would drop pages that are needed again.
    const rows: SqlStorageValue[][] = [];
    for (const [account, path, row] of [...this.#changed.values()].sort(([a], [b]) => a - b)) {
      if (row === undefined) this.#db.run('DELETE FROM ledger WHERE account = ? AND path = ?', account, path);
      else rows.push([account, path, row.cid, row.rev]);
    }
    this.#db.runWithRows('INSERT OR REPLACE INTO ledger VALUES ?', rows);
    const page = '(SELECT coalesce(max(page), 0) + 1 FROM listed WHERE account = ?1)';
    for (const [id, paths] of this.#listed) {
      for (let from = 0; from < paths.length; from += 1000)
        this.#db.run(`INSERT INTO listed VALUES (?1, ${page}, ?2)`, id, JSON.stringify(paths.slice(from, from + 1000)));
    }
    this.#changed.clear();
    this.#listed.clear();
  }
}
