import type { Database } from '../storage/database.ts';

/** An account that a mirror holds records of, or that is on a subscription's list. */
export interface Account {
  id: number;
  subscription: string;
  did: string;
  /** It awaits a repair while this is below its summary's. */
  round: number;
  /** When its last read began. */
  checkedMs: number;
  /** When it is cleared, or read again after a failure. */
  dueMs: number | null;
  records: number;
  /** No row of its ledger has a later rkey. Absent if that is not known. */
  lastRkey?: string;
  isListed?: boolean;
  /** Why it is inactive, if it is. */
  inactive?: string;
  /** The relay's word, which stands whatever its PDS says. */
  takedown?: string;
  /** The latest rev that is known, and the latest of a commit that the stream has brought. */
  rev?: string;
  streamRev?: string;
  /** A whole read has covered every commit up to this. */
  coveredRev?: string;
  /** The rev and the round at which the ledger was last found right. */
  checkedRev?: string;
  checkedRound?: number;
  /** The collections to send again at its next read, and how many of its summary's resends it has had. */
  resend?: string[];
  resent?: number;
  /** All of its records are to be deleted. */
  sweep?: 'all';
  /** The ledger has records of it that are to come back. */
  hasHidden?: boolean;
  wasRead?: boolean;
  error?: string;
  failures?: number;
  /** Null if it has none that verifies. */
  handle?: string | null;
  /** What the receiver last heard of the account itself. */
  told?: string;
}

type AuditCounts = Record<'rows' | 'missing' | 'extra' | 'stale', number>;

export interface AuditState {
  last?: AuditCounts & { at: string };
  /** The one that is under way: why it began, whose pages it is reading, and the last URI that it has had. */
  run?: {
    cause: 'asked' | 'new' | 'moved' | 'daily';
    side: 'table' | 'ledger';
    after: string;
    counts: AuditCounts;
    hasOldRows?: boolean;
  };
  failure?: { message: string; summary: string; tries: number };
  /** When the daily audit goes on, and how much of its share it has done. */
  dueMs: number;
  rowsToday: number;
}

const newSummary = (id: string) => ({
  id,
  /** When its ledger began. Absent if an earlier release began it. */
  sinceMs: Date.now() as number | undefined,
  audit: undefined as AuditState | undefined,
  round: 1,
  /** Events were missed, so all accounts are to be repaired once the stream flows again. */
  isStale: false,
  nextCheckMs: 0,
  /** When the relay's list was last asked for, and when it is next. */
  listedMs: 0,
  listDueMs: null as number | null,
  listFailure: null as { message: string; count: number } | null,
  /** How often all accounts' records have been asked for again, and which collections the last time. */
  resend: undefined as { count: number; collections: string[] } | undefined,
  serial: 0,
  differences: 0,
  counts: { known: 0, listed: 0, holders: 0, records: 0, awaiting: 0, failing: 0 },
});

/** What is stored about all the accounts of one subscription. */
export type AccountsSummary = ReturnType<typeof newSummary>;

export const isAwaiting = (account: Account, { round }: AccountsSummary): boolean =>
  account.round < round || account.dueMs !== null;

type Row = Pick<Account, 'id' | 'subscription' | 'did' | 'round' | 'checkedMs' | 'dueMs'> & { value: string };

const fromRow = ({ value, ...columns }: Row): Account => ({ ...JSON.parse(value), ...columns });

/** About 10 MB. Reading an account's row would take a fifth of the time that a mirror spends on an event. */
const MAX_RECENT = 25_000;

/**
 * Stores each subscription's accounts, and a summary of them. Changes wait in memory for the flush that stores the
 * cursor. Beside those it caches a bounded number of recent ones.
 */
export class Accounts {
  readonly #db: Database;
  readonly #summaries: Map<string, AccountsSummary>;
  readonly #changedSummaries = new Set<AccountsSummary>();
  /** `indexes`: an indexed column changed. Each index entry is a billed row, so others are written alone. */
  readonly #changed = new Map<string, { account: Account; write: 'new' | 'indexes' | 'value' }>();
  readonly #recent = new Map<string, Account>();
  #nextId: number | undefined;

  constructor(db: Database) {
    this.#db = db;
    this.#summaries = new Map(
      db.values<AccountsSummary>('SELECT value FROM account_summaries').map((summary) => [summary.id, summary]),
    );
  }

  get unsaved(): number {
    return this.#changed.size;
  }

  summary(id: string): AccountsSummary {
    const summary = this.#summaries.get(id) ?? newSummary(id);
    this.#summaries.set(id, summary);
    return summary;
  }

  /** The same, and it is saved at the next flush. */
  changeSummary(id: string, changes?: Partial<AccountsSummary>): AccountsSummary {
    const summary = Object.assign(this.summary(id), changes);
    this.#changedSummaries.add(summary);
    return summary;
  }

  get(subscription: string, did: string): Account | undefined {
    const key = `${subscription} ${did}`;
    const known = this.#recent.get(key) ?? this.#changed.get(key)?.account;
    if (known) return known;
    const row = this.#db.one<Row>('SELECT * FROM accounts WHERE subscription = ? AND did = ?', subscription, did);
    return row && this.#remember(key, fromRow(row));
  }

  add(subscription: string, did: string): Account {
    this.#nextId ??= (this.#db.one<{ id: number | null }>('SELECT max(id) AS id FROM accounts')?.id ?? 0) + 1;
    const { round, resend } = this.summary(subscription);
    const fresh = { checkedMs: 0, dueMs: null, records: 0, lastRkey: '', resent: resend?.count };
    const account = { id: this.#nextId++, subscription, did, round, ...fresh };
    this.#changed.set(`${subscription} ${did}`, { account, write: 'new' });
    this.#count(account, 1);
    return account;
  }

  update(account: Account, changes: Partial<Account>): void {
    const key = `${account.subscription} ${account.did}`;
    const moves = (['round', 'checkedMs', 'dueMs'] as const).some(
      (name) => name in changes && changes[name] !== account[name],
    );
    const before = this.#changed.get(key)?.write ?? 'value';
    this.#count(account, -1);
    this.#count(Object.assign(account, changes), 1);
    this.#remember(key, account);
    this.#changed.set(key, { account, write: before === 'value' && moves ? 'indexes' : before });
  }

  /** This and all below are for use within a flush. */
  remove(account: Account): void {
    for (const map of [this.#changed, this.#recent]) map.delete(`${account.subscription} ${account.did}`);
    this.#db.run('DELETE FROM accounts WHERE id = ?', account.id);
    this.#count(account, -1);
  }

  removeAll(subscription: string): void {
    this.save();
    this.#recent.clear();
    this.#db.run('DELETE FROM accounts WHERE subscription = ?', subscription);
    this.#db.run('DELETE FROM account_summaries WHERE subscription = ?', subscription);
    this.#summaries.delete(subscription);
  }

  /** For a subscription that keeps its list, and no longer has a ledger or a read. */
  keepOnlyList(subscription: string): void {
    this.save();
    this.#recent.clear();
    const { round } = this.summary(subscription);
    this.#db.run(`DELETE FROM accounts WHERE subscription = ? AND value ->> 'isListed' IS NOT 1`, subscription);
    const value = JSON.stringify({ records: 0, isListed: true, wasRead: true });
    this.#db.run(
      'UPDATE accounts SET round = ?, dueMs = NULL, value = ? WHERE subscription = ?',
      round,
      value,
      subscription,
    );
    const { listed } = this.summary(subscription).counts;
    this.changeSummary(subscription, { isStale: false, counts: { ...newSummary('').counts, known: listed, listed } });
  }

  /** Those that await a repair, and then the others, the longest unchecked first. */
  inTurn(subscription: string, belowRound: number, limit: number): string[] {
    return this.#dids('round < ? ORDER BY round, checkedMs LIMIT ?', subscription, belowRound, limit);
  }

  /** Soonest first. */
  due(subscription: string, limit: number): string[] {
    return this.#dids('dueMs IS NOT NULL ORDER BY dueMs LIMIT ?', subscription, limit);
  }

  page(subscription: string, afterDid: string, limit: number): Account[] {
    const query = 'SELECT * FROM accounts WHERE subscription = ? AND did > ? ORDER BY did LIMIT ?';
    return this.#db.all<Row>(query, subscription, afterDid, limit).map(fromRow);
  }

  save(): void {
    const [added, values]: [SqlStorageValue[][], SqlStorageValue[][]] = [[], []];
    for (const { account, write } of this.#changed.values()) {
      const { id, subscription, did, round, checkedMs, dueMs, ...rest } = account;
      const value = JSON.stringify(rest);
      if (write === 'value') values.push([id, value]);
      else if (write === 'new') added.push([id, subscription, did, round, checkedMs, dueMs, value]);
      else {
        const query = 'UPDATE accounts SET round = ?, checkedMs = ?, dueMs = ?, value = ? WHERE id = ?';
        this.#db.run(query, round, checkedMs, dueMs, value, id);
      }
    }
    this.#db.runWithRows('INSERT INTO accounts VALUES ?', added);
    this.#db.runWithRows('UPDATE accounts SET value = column2 FROM (VALUES ?) WHERE id = column1', values);
    for (const summary of this.#changedSummaries)
      this.#db.run('INSERT OR REPLACE INTO account_summaries VALUES (?, ?)', summary.id, JSON.stringify(summary));
    this.#changed.clear();
    this.#changedSummaries.clear();
  }

  #remember(key: string, account: Account): Account {
    if (this.#recent.size >= MAX_RECENT) this.#recent.clear();
    this.#recent.set(key, account);
    return account;
  }

  #dids(rest: string, ...bindings: SqlStorageValue[]): string[] {
    this.save();
    return this.#db
      .all<Row>(`SELECT did FROM accounts WHERE subscription = ? AND ${rest}`, ...bindings)
      .map(({ did }) => did);
  }

  #count(account: Account, sign: 1 | -1): void {
    const summary = this.changeSummary(account.subscription);
    const { counts } = summary;
    counts.known += sign;
    counts.records += sign * account.records;
    if (account.isListed) counts.listed += sign;
    if (account.records > 0) counts.holders += sign;
    if (account.error !== undefined) counts.failing += sign;
    if (isAwaiting(account, summary)) counts.awaiting += sign;
  }
}
